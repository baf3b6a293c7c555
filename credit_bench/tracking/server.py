"""Starts MLflow's own server, with one script that keeps a leaderboard on Reload and Back.

MLflow's page copies a view's filter into the address. With that there, it ignores the view's
columns the next time. So the script takes the filter out again before the page reads the address.
"""

from typing import Any

from credit_bench.errors import InputError

_WELL_KNOWN_PASSWORD = "password1234"
_SCRIPT = b"""<script>
function restoreView() {
  const [path, query] = location.hash.split("?");
  const settings = new URLSearchParams(query);
  if (!(settings.get("viewStateShareKey") || "").startsWith("credit-bench-")) return;
  const copied = ["searchFilter", "orderByKey", "orderByAsc", "startTime", "lifecycleFilter",
    "modelVersionFilter", "datasetsFilter"];
  copied.forEach((key) => settings.delete(key));
  history.replaceState(history.state, "", path + "?" + settings);
}
restoreView();
addEventListener("popstate", restoreView);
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
