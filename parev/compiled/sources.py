"""How the kernels are compiled. `setup.py` reads this file too, so it imports nothing of parev's."""

import zlib
from pathlib import Path

FOLDER = Path(__file__).parent


def sources() -> list[Path]:
    return sorted(FOLDER.glob("*.c"))


def headers() -> list[Path]:
    return sorted(FOLDER.glob("*.h"))


def checksum() -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sources() + headers()))


def flags() -> list[str]:
    """Return the compiler's flags. Without fused multiply-adds, a flux rounds as it does in numpy."""
    return ["-std=c11", "-O3", "-fopenmp-simd", "-ffp-contract=off", f"-DSOURCE_CHECKSUM={checksum()}UL"]
