"""weirmon user"""

import secrets
import sys
from typing import Annotated

import typer

from monitor.base.errors import InputError
from monitor.cli.asking import Yes, require_consent, will_ask
from monitor.cli.options import AsJson, ConfigFile, blame
from monitor.cli.output import print_json, print_table

user = typer.Typer(help="Add, change and list the dashboard's users.", no_args_is_help=True, rich_markup_mode=None)

Name = Annotated[str, typer.Argument(metavar="NAME", help="In quotes, if it has a space.")]
_ROLE_HELP = "A viewer only looks. An operator also acknowledges, and changes the record."
# The usual complaint about an extra argument repeats it, and it may be a password.
_OWN_COMPLAINT = {"allow_extra_args": True}
_MAX_LINE_BYTES = 8000


@user.command(context_settings=_OWN_COMPLAINT)
def add(
    context: typer.Context,
    name: Name,
    role: Annotated[str, typer.Option(metavar="viewer|operator", help=_ROLE_HELP)] = "viewer",
    is_program: Annotated[bool, typer.Option("--token", help="For a program: make a token, not a password.")] = False,
    config_file: ConfigFile = None,
) -> None:
    """Add a user. The password is asked for, or read from standard input."""
    from monitor.config import edit, passwords
    from monitor.config.load import load_web

    _refuse_extra(context)
    path, before = load_web(config_file)
    name = before.new_name(name)
    role = _role(role)
    new_token = _new_token() if is_program else None
    secret = {"token": passwords.hash_token(new_token)} if new_token else {"password": _ask_for_password(name)}
    edit.add_user(path, name, {"role": role} | secret)
    _say(f"Added {name} to {path}, as {_with_article(role)}.")
    if new_token:
        _show_token(new_token)
    if not before.exists:
        _say("The file had no [web], so this turns the dashboard on: at http://127.0.0.1:8080/, for this computer.")
        _say('To reach it from a phone, put listen = "0.0.0.0:8080" under [web].')
    if not before.needs_sign_in:
        _say("This is the first user: everybody must now sign in, and a program that reads it needs a token.")
    if role == "viewer" and not is_program:
        _say("A viewer cannot acknowledge alarms; `weirmon user role` makes an operator.")
    _say_how_to_apply()


@user.command(context_settings=_OWN_COMPLAINT)
def password(context: typer.Context, name: Name, config_file: ConfigFile = None) -> None:
    """Set a user's password. It is asked for, or read from standard input."""
    from monitor.config import edit
    from monitor.config.load import load_web

    _refuse_extra(context)
    path, before = load_web(config_file)
    found = before.find(name)
    edit.set_user_key(path, found.name, "password", _ask_for_password(found.name))
    _say(f"Set the password of {found.name} in {path}, which signs that user out everywhere.")
    if found.token:
        _say("That user's token stays as it is; `weirmon user token` replaces it.")
    _say_how_to_apply()


@user.command(context_settings=_OWN_COMPLAINT)
def token(context: typer.Context, name: Name, config_file: ConfigFile = None) -> None:
    """Make and print a token for programs. It has that user's role."""
    from monitor.config import edit, passwords
    from monitor.config.load import load_web

    _refuse_extra(context)
    path, before = load_web(config_file)
    found = before.find(name)
    new_token = _new_token()
    edit.set_user_key(path, found.name, "token", passwords.hash_token(new_token))
    _say(f"{'Replaced' if found.token else 'Made'} the token of {found.name} in {path}.")
    _show_token(new_token)
    _say_how_to_apply()


@user.command()
def role(
    name: Name,
    role: Annotated[str, typer.Argument(metavar="viewer|operator", help=_ROLE_HELP)],
    config_file: ConfigFile = None,
) -> None:
    """Make a user a viewer or an operator."""
    from monitor.config import edit
    from monitor.config.load import load_web

    path, before = load_web(config_file)
    name = before.find(name).name
    role = _role(role)
    edit.set_user_key(path, name, "role", role)
    _say(f"Made {name} {_with_article(role)} in {path}.")
    _say_how_to_apply()


@user.command()
def remove(name: Name, yes: Yes = False, config_file: ConfigFile = None) -> None:
    """Remove a user. The record keeps their name."""
    from monitor.config import edit
    from monitor.config.load import load_web

    path, before = load_web(config_file)
    name = before.find(name).name
    before.require_removable(name)
    if before.is_last_guard(name):
        _say(f"Warning: without {name}, anybody on this computer can look and acknowledge, with no password.")
        if will_ask(yes):
            require_consent("Remove the last user?")
    edit.remove_user(path, name)
    _say(f"Removed {name} from {path}. `weirmon user add` would add that user again.")
    _say_how_to_apply()


@user.command("list")
def list_users(as_json: AsJson = False, config_file: ConfigFile = None) -> None:
    """List the users, and how their secrets are kept."""
    from monitor.config.load import load_web

    _, web = load_web(config_file)
    if as_json:
        print_json([each._asdict() for each in web.users])
        return
    if web.users:
        print_table(("Name", "Role", "Password", "Token"), ([cell or "-" for cell in each] for each in web.users))
    else:
        print("There are no users; `weirmon user add NAME` adds one.")
    if web.has_shared_secret:
        print("Whoever has the shared password or token of [web] can look and acknowledge.")


def _refuse_extra(context: typer.Context) -> None:
    if context.args:
        raise InputError("give one name, in quotes if it has a space. A password or a token is never an argument")


def _role(typed: str) -> str:
    from monitor.config.section import choose
    from monitor.config.web import ROLES

    with blame("the role"):
        return choose(typed, ROLES)


def _with_article(role: str) -> str:
    return "an operator" if role == "operator" else "a viewer"


def _ask_for_password(name: str) -> str:
    """Returns its hash."""
    from monitor.config.passwords import hash_password

    if not (sys.stdin and sys.stdin.isatty()):
        with blame("the password on standard input"):
            return hash_password(_only_line())
    while True:
        typed = typer.prompt(f"Password for {name}", hide_input=True, confirmation_prompt="Again", err=True)
        try:
            return hash_password(typed)
        except InputError as error:
            _say(f"That password {error}.")


def _only_line() -> str:
    try:
        line = sys.stdin.buffer.read(_MAX_LINE_BYTES).decode("utf-8-sig").rstrip("\r\n") if sys.stdin else ""
    except UnicodeDecodeError:
        raise InputError("is not UTF-8 text") from None
    if not line or "\n" in line:
        raise InputError("must be one line; or run this in a terminal, to be asked for it")
    return line


def _new_token() -> str:
    return secrets.token_hex(24)


def _show_token(token: str) -> None:
    _say("Send it as `Authorization: Bearer TOKEN`. The file has only its hash, so it is shown just this once:")
    print(token, flush=True)


def _say_how_to_apply() -> None:
    _say("It takes effect at a reload: `sudo systemctl reload weirmon`. If you started weirmon by hand, restart it.")


def _say(line: str) -> None:
    """Standard output is kept for the token, so that a script can take it."""
    print(line, file=sys.stderr, flush=True)
