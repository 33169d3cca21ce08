"""The `seatbelt` tier: the profile under which macOS's sandbox-exec runs a command."""

import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path

from core.sandbox import layout

# The system's libraries and the usual places of compilers. /System as a whole would include the
# user's files, under /System/Volumes/Data.
_SYSTEM = (
    *("/System/Library", "/System/Cryptexes", "/System/Volumes/Preboot/Cryptexes"),
    *("/Library/Apple", "/Library/Developer", "/Library/Java", "/Applications/Xcode.app"),
    *("/private/var/db/dyld", "/private/var/db/timezone", "/private/var/select"),
    *("/private/etc/apache2/mime.types", "/opt/homebrew/Cellar", "/usr/local/Cellar"),
)
# Of the sysctls, kern.procargs2 above all must stay out: it holds other processes' environments.
_BASE = """(version 1)
(deny default)
(allow process-exec process-fork)
(allow signal (target same-sandbox))
(allow process-info* (target same-sandbox))
(allow sysctl-read
  (sysctl-name-prefix "hw.") (sysctl-name-prefix "machdep.cpu.") (sysctl-name-prefix "kern.os")
  (sysctl-name "kern.argmax") (sysctl-name "kern.hostname") (sysctl-name "kern.version")
  (sysctl-name "kern.maxfilesperproc") (sysctl-name "kern.usrstack64") (sysctl-name "vm.loadavg"))
(allow ipc-posix-sem)
(allow ipc-posix-shm (ipc-posix-name-prefix "/psm_"))
(allow system-socket (socket-domain AF_UNIX))
(allow file-read-metadata)
(allow file-read-data (literal "/"))
(allow file-read-data file-write-data (subpath "/dev/fd"))"""


def prefix(writable: Sequence[str], shown: tuple[Path, ...]) -> list[str]:
    """Return the words to put before a command, so that it can change only `writable`."""
    extra = [*map(Path, _SYSTEM)]
    if sysconfig.get_config_var("PYTHONFRAMEWORK"):  # Its library is beside bin/ and lib/.
        extra.append(Path(sys.base_prefix))
    view = {path.resolve(): visible for path, visible in layout.view((*extra, *shown)).items()}
    # The last rule that matches decides, so a folder comes before those inside it.
    rules = [
        (f"({'allow' if visible else 'deny'} file-read-data file-map-executable PATH)", str(path))
        for path, visible in sorted(view.items())
    ]
    rules += [("(allow file-read-data file-write-data PATH)", path) for path in layout.DEVICES]
    for folder in writable:
        rules.append(("(allow file-read* file-write* file-map-executable PATH)", folder))
        rules.append(("(allow network-bind network-inbound network-outbound PATH)", folder))
    # Paths are passed as parameters, so that none needs quoting.
    lines = [
        rule.replace("PATH", f'(subpath (param "P{number}"))')
        for number, (rule, _) in enumerate(rules)
    ]
    parameters = [f"-DP{number}={path}" for number, (_, path) in enumerate(rules)]
    return ["/usr/bin/sandbox-exec", "-p", "\n".join([_BASE, *lines]), *parameters, "--"]
