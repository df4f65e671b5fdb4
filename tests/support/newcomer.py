"""What a newcomer types into `weirmon init`, mistakes and all. The installer's trial follows the same script.

The sensor is an A02YYUW that reads 300 mm, over water that is 130 mm deep.
"""

MAIL_LOGIN = ("pi@example.org", 'it\'s 100% "$ecret"/#?&@\\')
USER = ("Site engineer", "a long phrase")


def script(port, mail_port):
    return [
        ("The site's name", "Depot"),
        ("Its time zone", "Warsaw"),
        ("show levels", ""),
        ("show flows", ""),
        ("What is measured here", "1"),
        ("A short name", ""),
        ("Its title", "East yard"),
        ("What the water flows over", "pipe-weir"),
        ("inner diameter", "DN 300"),
        ("Its bore", "285"),
        ("has no unit", "285 mm"),
        ("height of the crest", "120 mm"),
        ("nominal size", "NS 20"),
        ("What goes over this weir", "inflow"),
        ("between storms", "y"),
        ("How the sensor is connected", ""),
        ("Its port", str(port)),
        ("Listen to it now", ""),
        ("now reads 300", "a02yyuw"),
        ("sensor's height", "4 cm"),
        ("correct for the air's temperature", ""),
        ("must be above", ""),
        ("sensor's height", "40 cm"),
        ("a level of 100.0 mm", ""),
        ("Who is told", "email"),
        ("The address", "ops@example.org"),
        ("mail (SMTP) server", f"127.0.0.1:{mail_port}"),
        ("Its encryption", "none"),
        ("user name there", MAIL_LOGIN[0]),
        ("Its password", MAIL_LOGIN[1]),
        ("sender's address", ""),
        ("Send a test notice", ""),
        ("Did it arrive", ""),
        ("Who else is told", ""),
        ("The dashboard is open", ""),
        ("Your name", USER[0]),
        ("A password", USER[1]),
        ("The same again", USER[1]),
        ("The depth", "130 mm"),
    ]
