"""Personal links.

A token is derived from the secret key and the person's salt, and only its hash is stored. So the same
link can be sent again, the database alone gives none away, and sent links outlive a change of secret.
"""

import hashlib
import hmac
import secrets
import string
from dataclasses import dataclass

import sqlalchemy as sa

from app.db import insert_missing
from app.db.lists import among
from app.db.prepared import Prepared
from app.link_purpose import Purpose
from app.participants.models import NOT_HELD, Link, Participant
from app.service import Tx
from app.settings import Settings

# Letters and digits only: phones leave a final - or _ out of a link.
_ALPHABET = string.digits + string.ascii_letters
_LENGTH = 22  # 130 bits
ACTIVATED = "activated links"  # where a transaction lists its new links, for the recovery journal
_LOOKED_UP_FIRST = 1000
_AMONG = Prepared(sa.select(Link.digest).where(among(Link.digest, "digests")))


@dataclass(frozen=True)
class PersonalLink:
    participant_id: str
    salt: str
    purpose: str
    wave: str = ""

    def token(self, settings: Settings) -> str:
        about = f"link/{self.participant_id}/{self.salt}/{self.purpose}/{self.wave}"
        number = int.from_bytes(hmac.digest(settings.secret, about.encode(), "sha256"))
        characters = []
        for _ in range(_LENGTH):
            number, digit = divmod(number, len(_ALPHABET))
            characters.append(_ALPHABET[digit])
        return "".join(characters)

    def path(self, settings: Settings) -> str:
        return f"/{self.purpose}/{self.token(settings)}"


def new_salt() -> str:
    return secrets.token_hex(16)


def digest(token: str) -> str:
    return hashlib.sha256(trimmed(token).encode(errors="replace")).hexdigest()


def activate(tx: Tx, links: list[PersonalLink]) -> None:
    """Makes the links work. Call it before anyone is given one."""
    rows = [
        {"digest": digest(link.token(tx.settings)), **vars(link)} for link in sorted(set(links), key=repr)
    ]
    if 1 < len(rows) <= _LOOKED_UP_FIRST:  # most links in a burst have been sent before
        working = set(_AMONG.column(tx.db, digests=[row["digest"] for row in rows]))
        rows = [row for row in rows if row["digest"] not in working]
    is_any_new = insert_missing(tx.db, Link, rows) > 0
    tx.db.info.setdefault(ACTIVATED, []).extend(rows if is_any_new else ())


def activate_all(tx: Tx) -> None:
    """After a restore, when any of them may have been sent. Nobody can work out one that was not."""
    later = [(Purpose.TOOLBOX, ""), *((Purpose.FOLLOW_UP, wave.id) for wave in tx.study.protocol.waves)]
    later += [(Purpose.DATE, name) for name in tx.study.protocol.dates_by_id]
    people = sa.select(Participant.id, Participant.link_salt, Participant.randomised_at).where(
        Participant.phone.is_not(None), Participant.withdrawn_at.is_(None)
    )
    activate(
        tx,
        [
            PersonalLink(person, salt, *kind)
            for person, salt, randomised_at in tx.db.execute(people)
            for kind in [(Purpose.JOIN, ""), *(later if randomised_at else ())]
        ],
    )


def follow_secret(tx: Tx) -> bool:
    """Returns whether the secret is new. A page that leads to another link derives it from the secret."""
    working = sa.select(Link.participant_id, Link.salt, Link.purpose, Link.wave).join(
        Participant, (Participant.id == Link.participant_id) & (Participant.link_salt == Link.salt)
    )
    sample = [PersonalLink(*row) for row in tx.db.execute(working.limit(20))]
    if is_new := not all(tx.db.get(Link, digest(link.token(tx.settings))) for link in sample):
        activate(tx, [PersonalLink(*row) for row in tx.db.execute(working)])
        del tx.db.info[ACTIVATED]  # the start after a restore does the same
    return is_new


def path_for(tx: Tx, person: Participant, purpose: Purpose, wave: str = "") -> str:
    link = PersonalLink(person.id, person.link_salt, purpose, wave)
    activate(tx, [link])
    return link.path(tx.settings)


def trimmed(token: str) -> str:
    """Removes punctuation that followed the link in a text and was tapped along with it."""
    return token.rstrip(".,!?)\"' ")


def opens(purpose: Purpose, token: str) -> sa.ColumnElement[bool]:
    return opens_digest(purpose, digest(token))


def opens_digest(purpose: Purpose, hashed: str | sa.BindParameter[str]) -> sa.ColumnElement[bool]:
    """The condition under which a token, hashed, opens a row of Link and Participant."""
    return sa.and_(
        Link.digest == hashed,
        Link.purpose == purpose,
        Link.participant_id == Participant.id,
        Link.salt == Participant.link_salt,
        NOT_HELD,
    )


def holder(tx: Tx, purpose: Purpose, token: str, *, lock: bool = False) -> tuple[Participant, str] | None:
    """The person whose working link this is, and the wave that it is for."""
    query = sa.select(Participant, Link.wave).where(opens(purpose, token))
    if lock:
        query = query.with_for_update(key_share=True, of=Participant).execution_options(
            populate_existing=True
        )
    row = tx.db.execute(query).first()
    return None if row is None or row[0].has_left else (row[0], row[1])


def revoke_all(person: Participant) -> None:
    person.link_salt = new_salt()
