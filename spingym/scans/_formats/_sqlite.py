"""Open an SQLite database so that it is not changed and nothing appears beside it."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from spingym.errors import InputError

from ..encoding import decode
from ..files import first_bytes

# The byte of the header that is 2 in a database with a write-ahead log.
_JOURNAL_MODE_BYTE = 18
# A measurement holds its lock for the milliseconds of one flush.
_LOCK_WAIT_SECONDS = 3.0


@contextmanager
def read_only(file: Path) -> Iterator[sqlite3.Connection]:
    """Yield a connection that sees one consistent state of the database, with all that has been committed."""
    file = file.resolve()
    with ExitStack() as stack:
        try:
            connection = _connect(file, _options(file), stack)
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
                raise InputError("is locked by the program that is writing it. Try again in a moment.") from None
            # A crash left a journal to replay, or a log without its index. SQLite must write to mend either.
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="spingym-"))) / "copy.db"
            for suffix in ("", "-wal", "-journal"):
                if _beside(file, suffix).exists():
                    shutil.copyfile(_beside(file, suffix), _beside(copy, suffix))
            connection = _connect(copy, "mode=rw", stack)
        yield connection


def quoted(identifier: str) -> str:
    """Return a name from the file as an SQL identifier."""
    return '"' + identifier.replace('"', '""') + '"'


def _beside(file: Path, suffix: str) -> Path:
    return file.with_name(file.name + suffix)


def _options(file: Path) -> str:
    if _beside(file, "-wal").exists():
        return "mode=ro&readonly_shm=1"
    # With no log, nobody has such a database open, and a plain read-only connection would create the log.
    logged = first_bytes(file, _JOURNAL_MODE_BYTE + 1)[_JOURNAL_MODE_BYTE:] == b"\x02"
    return "mode=ro&immutable=1" if logged else "mode=ro"


def _connect(file: Path, options: str, stack: ExitStack) -> sqlite3.Connection:
    # SQLite takes the server of a Windows share as part of the path, and not as the host of the URI.
    uri = file.as_uri() if not file.drive.startswith("\\\\") else file.as_uri().replace("file://", "file:////", 1)
    connection = sqlite3.connect(f"{uri}?{options}", uri=True, timeout=_LOCK_WAIT_SECONDS, isolation_level=None)
    stack.enter_context(closing(connection))
    connection.text_factory = lambda text: text.decode() if text.isascii() else decode(text)
    connection.execute("PRAGMA trusted_schema = OFF")
    connection.execute("BEGIN")
    connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
    return connection
