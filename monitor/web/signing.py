"""Signing in and out, where there is a password or a token."""

import re

from flask import Blueprint, current_app, redirect, render_template, request, session
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import TooManyRequests

from monitor.web.context import this_site

blueprint = Blueprint("signing", __name__)


def own_page(wanted: str | None, otherwise: str = "/") -> str:
    """A link from elsewhere must not be able to send people on to another site."""
    return wanted if wanted and re.fullmatch(r"/(?![/\\])[^\x00-\x1f\x7f\\]{0,2000}", wanted) else otherwise


@blueprint.route("/sign-in", methods=["GET", "POST"])
def sign_in() -> ResponseReturnValue:
    if this_site().section.secrets:
        if request.method != "POST":
            return render_template("sign-in.html")
        try:
            if not current_app.extensions["gate"].admits(request.form.get("password", "")):
                return render_template("sign-in.html", complaint="that password is wrong"), 401
        except TooManyRequests as error:
            page = render_template("sign-in.html", complaint=error.description)
            return page, 429, {"Retry-After": str(error.retry_after)}
        session["signed_in"] = session.permanent = True
    return redirect(own_page(request.args.get("next")), 303)


@blueprint.post("/sign-out")
def sign_out() -> ResponseReturnValue:
    session.clear()
    return redirect("/sign-in", 303)
