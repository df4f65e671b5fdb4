"""Adding to, changing and removing the recipients that a configuration has."""

from contextlib import suppress
from dataclasses import dataclass, field

from monitor.base.errors import InputError
from monitor.commissioning.starter import recipients
from monitor.commissioning.starter.answers import Answers, Question
from monitor.commissioning.starter.draft import Draft, unused_name
from monitor.config import edit
from monitor.config.section import lower_keys


@dataclass
class _Group:
    """Recipients that are changed together: one alone, or those that share a mail server and its login."""

    mail_server: dict[str, str]  # The answers about it; empty for any other recipient.
    addresses: dict[str, str] = field(default_factory=dict)  # By the recipient's name.

    @property
    def typed(self) -> str:
        return ", ".join(self.addresses.values())


def ask(answers: Answers, draft: Draft) -> Draft:
    groups = _groups(draft)
    new = unused_name("new", groups)
    choices = {new: "add somebody"}
    for name, group in groups.items():
        choices[name] = f"change or remove {f'the e-mail to {group.typed}' if group.mail_server else 'it'}"
    question = Question("recipient", "Which recipient", new, choices=choices, unasked=new)
    chosen = answers.ask(question) if groups else new
    return recipients.ask(answers, draft) if chosen == new else _change(answers, draft, groups[chosen])


def _groups(draft: Draft) -> dict[str, _Group]:
    """The recipients of the main file, each group under the name of its first."""
    groups: dict[str, _Group] = {}
    for name, table in draft.own_table("notify").items():
        mail = {}
        with suppress(InputError):  # A secret that is lost can be given anew.
            mail = recipients.mail_answers(draft.expanded(str(lower_keys(table).get("url")))) or {}
        address = mail.pop("email_to", "")
        first = next((first for first, group in groups.items() if mail and group.mail_server == mail), name)
        groups.setdefault(first, _Group(mail)).addresses[name] = address
    return groups


def _change(answers: Answers, draft: Draft, group: _Group) -> Draft:
    """The names are kept, as alarms and the notices that are waiting refer to them."""
    if group.mail_server:
        answers.recall({**group.mail_server, "email_to": group.typed})
    ways = {**recipients.WAYS, "none": "not at all: remove it"}
    told = recipients.one_way(answers, draft, Question("notify", "From now on it is told", choices=ways))

    taken = list(draft.config().notify)
    staying = {each.comment for each in told}
    name_of = {address: name for name, address in group.addresses.items() if address in staying}
    free = [name for name in group.addresses if name not in name_of.values()]
    draft = draft.with_text(edit.without_recipients(draft.path, group.addresses))
    for each in told:
        name = name_of.get(each.comment) or (free.pop(0) if free else unused_name(each.way, taken))
        taken.append(name)
        draft = recipients.adding(draft, name, each)
    for name in free:
        answers.tell(f"Removing {group.addresses[name] or name}.")
    return draft
