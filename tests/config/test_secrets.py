import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.base.errors import InputError
from monitor.config import secrets
from monitor.config.load import load, load_mqtt
from tests.support.harness import station

WRAPPER = Path(__file__).parents[2] / "deploy/weirmon.sh"
AWKWARD = ["", " a b ", "it's", "'", '"', "\\", "'\\", "a\\\\b'", "'$HOME `id` ${X}\"", "#;=%n", "żółć '€", "'\\n"]
# As systemd.exec(5) describes EnvironmentFile.
BY_HAND = {
    " A = plain text ": "plain text",
    r"B=a\\b\ c'd": r"a\b c'd",
    r"C='a\b$c'": r"a\b$c",
    r'D="a\b\$\"\\\`"': 'a\\b$"\\`',
    "E=x\r": "x",
}


def test_the_wrapper_and_weirmon_read_what_was_written(tmp_path):
    expected = {f"V{number}": value for number, value in enumerate(AWKWARD)}
    text = "".join(secrets.line(*each) for each in expected.items()) + "# F=1\n" + "\n".join(BY_HAND)
    expected |= dict(zip("ABCDE", BY_HAND.values(), strict=True))
    assert secrets.parse(text) == expected

    (tmp_path / "environment").write_text(text)
    script = WRAPPER.read_text().replace("/opt/weirmon/bin/weirmon", "printenv").replace("$(id -u)", "0")
    script = script.replace("/etc/weirmon", str(tmp_path)).replace("/var/lib/weirmon", str(tmp_path / "absent"))
    shown = subprocess.check_output(["bash", "-c", script, "weirmon", *expected], text=True)
    assert shown.splitlines() == list(expected.values())


@given(st.text("'\"\\$` a#=é"))
def test_any_value_comes_back(value):
    assert secrets.parse(secrets.line("A", value)) == {"A": value}


def test_the_file_serves_where_the_environment_has_no_value(site, monkeypatch):
    site.configure('[mqtt]\nusername = "u"\npassword = "${BROKER_WORD}"\n' + station())
    with pytest.raises(InputError, match=r"BROKER_WORD is not set; .* in .*weirmon\.secrets"):
        load(site.config)
    (site.folder / "weirmon.secrets").write_text("BROKER_WORD='${stored}'\n")
    assert load_mqtt(site.config, None).password.get_secret_value() == "${stored}"
    monkeypatch.setenv("BROKER_WORD", "exported")
    assert load(site.config).config.mqtt.password.get_secret_value() == "exported"
