"""What NumPy's files would unpack to, told from their headers alone."""

import math
import zipfile
from contextlib import suppress
from typing import IO

from numpy.lib import format as npy


def array_bytes(file: IO[bytes]) -> int:
    """Return the size that a .npy file declares, which NumPy would allocate before it reads."""
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    return math.prod(shape) * max(dtype.itemsize, 1)


def archive_bytes(archive: zipfile.ZipFile, enough: float) -> int:
    """Return the size of an archive's members or of their arrays, or any that exceeds `enough`."""
    listed, declared = sum(member.file_size for member in archive.infolist()), 0
    for member in archive.infolist() if listed <= enough else ():
        with suppress(ValueError), archive.open(member) as file:  # it may be no array
            declared += array_bytes(file)
    return max(listed, declared)
