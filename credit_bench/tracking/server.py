"""Starts MLflow's own server, with one script that suits its pages to a leaderboard.

A browser that is new to MLflow gets the pages for model training, and no assistant beside them. The
user's own choices stay.

MLflow's page copies a view's filter and sort into the address. With those there, it ignores the
view's columns after Reload or Back. So the script takes them out before the page reads the address.
Once the page has applied the view, the script puts them back, since the user may have changed them.
"""

from typing import Any

from credit_bench.errors import InputError

_WELL_KNOWN_PASSWORD = "password1234"
_SCRIPT = b"""<script>
(() => {
  const FIRST_CHOICES = {
    "mlflow.workflowType_v1": '"machine_learning"',
    "mlflow.assistant.fab.autoOpenedOnFirstLoad_v1": "true",
  };
  const COPIED = ["searchFilter", "orderByKey", "orderByAsc", "startTime", "lifecycleFilter",
    "modelVersionFilter", "datasetsFilter"];
  const replaceState = history.replaceState.bind(history);
  let usersAddress = "";

  function partsOf(address) {
    const [path, query] = address.split("?");
    const settings = new URLSearchParams(query);
    const view = settings.get("viewStateShareKey") || "";
    return { path, settings, view, hasCopies: COPIED.some((key) => settings.has(key)) };
  }

  function restoreView() {
    const { path, settings, view, hasCopies } = partsOf(location.hash);
    usersAddress = view.startsWith("credit-bench-") && hasCopies ? location.hash : "";
    if (!usersAddress) return;
    COPIED.forEach((key) => settings.delete(key));
    replaceState(history.state, "", path + "?" + settings);
  }

  function restoreSort() {
    const now = partsOf(location.hash);
    if (!usersAddress || !now.hasCopies) return;
    const address = usersAddress;
    usersAddress = "";
    if (now.view !== partsOf(address).view) return;
    replaceState(history.state, "", address);
    dispatchEvent(new PopStateEvent("popstate", { state: history.state }));
  }

  history.replaceState = (...given) => {
    replaceState(...given);
    setTimeout(restoreSort);  // after the page has taken in its own change
  };
  addEventListener("popstate", (event) => event.isTrusted && restoreView());
  restoreView();
  for (const [key, value] of Object.entries(FIRST_CHOICES)) {
    if (localStorage.getItem(key) === null) localStorage.setItem(key, value);
  }
})();
</script>"""


def create_app() -> Any:
    """Returns the app of `mlflow server --app-name credit-bench`, which lets everyone in."""
    _add_script()
    from mlflow.server.fastapi_app import app

    return app


def create_app_with_sign_in() -> Any:
    """Returns the app of `--app-name credit-bench-auth`.

    MLflow's sign-in is an app too, and a server runs only one.
    """
    from mlflow.server import auth

    # An earlier MLflow would give the administrator the password that is printed in its manual.
    if auth.auth_config.admin_password == _WELL_KNOWN_PASSWORD:
        raise InputError(
            "The administrator would get MLflow's well-known password. Install the extra 'server' "
            "of credit-bench, and give your own in MLFLOW_AUTH_ADMIN_PASSWORD."
        )
    _add_script()
    return auth.create_app()


def _add_script() -> None:
    from flask import request
    from mlflow.server import app

    @app.before_request
    def never_from_the_cache() -> None:
        """Sends the page anew, since a browser may hold that of a plain server at this address."""
        if request.endpoint == "serve":
            for header in ("HTTP_IF_NONE_MATCH", "HTTP_IF_MODIFIED_SINCE"):
                request.environ.pop(header, None)

    @app.after_request
    def with_script(response: Any) -> Any:
        if request.endpoint == "serve" and response.status_code == 200:
            response.direct_passthrough = False
            response.set_data(response.get_data().replace(b"<head>", b"<head>" + _SCRIPT, 1))
            response.headers["Cache-Control"] = "no-store"
        return response
