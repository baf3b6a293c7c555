"""Works a model's ratios and changes out again after one of their columns has been moved."""

import numpy as np

from credit_bench.data.expressions import Expression
from credit_bench.data.previous import change_since
from credit_bench.data.schema import Schema, Variable


class RatioRebuilder:
    """Its rows hold the schema's variables, and then the `inputs` that only feed a ratio."""

    def __init__(self, schema: Schema, inputs: list[str]) -> None:
        self._names = [*schema.names, *inputs]
        self._width = len(schema.names)
        self._variables = {each.name: each for each in [*schema.inputs, *schema.variables]}
        self._ratios = {
            variable.name: Expression(variable.formula, self._names)
            for variable in schema.variables
            if variable.formula is not None
        }

    def following(self, x: np.ndarray, changed: int) -> np.ndarray:
        """The variables, with every ratio that depends on the changed one brought up to date."""
        x = np.array(x, order="F")
        columns = dict(zip(self._names, x.T, strict=True))
        moved = {self._names[changed]}
        for name, ratio in self._ratios.items():
            if moved.intersection(ratio.columns):
                inputs = {
                    each: self._variables[each].measured(columns[each]) for each in ratio.columns
                }
                columns[name][:] = ratio.values(inputs, len(x))
                moved.add(name)
        for variable in self._variables.values():
            if variable.change_of and variable.change_of in moved:
                now = self._variables[variable.change_of].measured(columns[variable.change_of])
                columns[variable.name][:] = change_since(
                    columns[previous_input(variable)], now, variable
                )
        return x[:, : self._width]


def previous_input(variable: Variable) -> str:
    """The name of the input that holds a change's previous value."""
    return f"{variable.name} (previous value)"
