"""What becomes of each package and option: it is used, it is harmless, or it is refused by name."""

from pathlib import Path
from typing import NamedTuple

from parev.formats.eclipse.catalogue import names
from parev.formats.eclipse.records import Location
from parev.formats.modflow.blocks import Package
from parev.formats.modflow.source import Line, shown
from parev.formats.spelling import unknown_key

_LISTS = "AUXILIARY AUX AUXMULTNAME BOUNDNAMES TS6"
_GRID = "LENGTH_UNITS XORIGIN YORIGIN ANGROT"
_USED_OPTIONS = {
    "SIM": "",
    "TDIS": "TIME_UNITS START_DATE_TIME",
    "GWF": "NEWTON",
    "GWF-GWF": "AUXILIARY AUX BOUNDNAMES CELL_AVERAGING VARIABLECV NEWTON XT3D GNC6",
    "DIS": _GRID,
    "DISV": _GRID,
    "DISU": _GRID,
    "NPF": "ALTERNATIVE_CELL_AVERAGING THICKSTRT VARIABLECV PERCHED REWET XT3D K22OVERK K33OVERK",
    "STO": "STORAGECOEFFICIENT SS_CONFINED_ONLY",
    "IC": "",
    "CHD": f"{_LISTS} READARRAYGRID",
    "WEL": f"{_LISTS} READARRAYGRID AUTO_FLOW_REDUCE FLOW_REDUCTION_LENGTH",
    "RIV": f"{_LISTS} READARRAYGRID",
    "DRN": f"{_LISTS} READARRAYGRID AUXDEPTHNAME",
    "GHB": f"{_LISTS} READARRAYGRID",
    "RCH": f"{_LISTS} READASARRAYS TAS6 FIXED_CELL",
    "EVT": f"{_LISTS} READASARRAYS TAS6 FIXED_CELL",
    "HFB": "",
    "MAW": "AUXILIARY AUX BOUNDNAMES TS6 NO_WELL_STORAGE",
    "GNC": "",
    "OBS": "",
    "GWT": "",
    "ADV": "",
    "DSP": "XT3D_OFF",
    "MST": "FIRST_ORDER_DECAY SORPTION",
    "SSM": "",
    "FMI": "",
    "CNC": _LISTS,
    "SRC": _LISTS,
}
_USED_PACKAGES = {
    "GWF": names("DIS DISV DISU NPF STO IC CHD WEL RIV DRN GHB RCH EVT HFB MAW GNC OBS"),
    "GWT": names("DIS DISV DISU IC ADV DSP MST SSM FMI CNC SRC"),
}
_OUTPUT = "it only concerns MODFLOW's output"
_SOLVER = "it only concerns MODFLOW's solver"
_HARMLESS_OPTIONS = {
    **dict.fromkeys(
        names("""PRINT_INPUT PRINT_FLOWS PRINT_HEAD SAVE_FLOWS SAVE_SPECIFIC_DISCHARGE SAVE_SATURATION LIST NOGRB GRB6
        NCF6 EXPORT_ARRAY_ASCII EXPORT_ARRAY_NETCDF NETCDF_MESH2D NETCDF_STRUCTURED OBS6 DIGITS PRECISION HEAD BUDGET
        BUDGETCSV AUTO_FLOW_REDUCE_CSV MAW_FLOW_REDUCE_CSV MEMORY_PRINT_OPTION PROFILE_OPTION MAXERRORS CRS
        SORBATE"""),
        _OUTPUT,
    ),
    **dict.fromkeys(
        names("""CONTINUE NOCHECK HPC6 EXPLICIT SHUTDOWN_THETA SHUTDOWN_KAPPA VERTICAL_OFFSET_TOLERANCE DEV_OMEGA
        DEV_INTERFACEMODEL_ON SCHEME ATS_PERCEL XT3D_RHS FLOW_IMBALANCE_CORRECTION DEPENDENT_VARIABLE_SCALING"""),
        _SOLVER,
    ),
    "MOVER": "it does nothing without MVR",
    "FLOWING_WELLS": "it does nothing until a well has the setting FLOWING_WELL",
}
_NO_MOVER = "water is not moved between packages; remove it, and give those flows as WEL"
_REFUSED_OPTIONS = {
    "ATS6": "adaptive steps are not followed; remove it, and give NSTP and TSMULT",
    "TVK6": "conductivity cannot change with time; remove it",
    "TVS6": "storage properties cannot change with time; remove it",
    "MVR6": _NO_MOVER,
    "NETCDF": "NetCDF input is not read; write the model with text or binary arrays",
    "HIGHEST_CELL_SATURATION": "each cell's saturation is measured from its own bottom; remove it",
    "AUTO_FLOW_REDUCE_AUXNAME": "give one AUTO_FLOW_REDUCE to each WEL package, and remove this",
    "SURF_RATE_SPECIFIED": "the rate at the surface is always the full rate; remove it and the PETM0 column",
    "FLOW_CORRECTION": "a well's flow is not corrected below its screen; remove it",
    "ZERO_ORDER_DECAY": "decay must be of first order; use FIRST_ORDER_DECAY",
    "HIGHEST_SATURATED": "a load in a dry cell waits there for water; remove it, and give the layer that is wet",
    "NON_VERTICAL_WELLS": "slanted screens are not read; remove it, and give their conductances with SPECIFIED",
}
REFUSED_WELL_SETTINGS = {
    "FLOWING_WELL": "a well cannot overflow; remove it, or hold the well at that level with STATUS CONSTANT",
    "RATE_SCALING": "a well's rate is not scaled by its level; remove it, or use HEAD_LIMIT",
    "SHUT_OFF": "a well is not switched by its rate; remove it",
}
_REFUSED_PACKAGES = {
    "SFR": "streamflow routing is not modelled; give the streams as RIV",
    "LAK": "lakes are not modelled; give them as GHB or RIV",
    "UZF": "the unsaturated zone is not modelled; give its recharge and losses as RCH and EVT",
    "MVR": _NO_MOVER,
    "CSUB": "compaction is not modelled; remove it, and give elastic storage in STO",
    "BUY": "variable density is not modelled; remove it",
    "VSC": "variable viscosity is not modelled; remove it",
    "IST": "there is no immobile domain; remove it",
    "MWT": "a well mixes all that enters it; remove this, and give the well a concentration",
    **dict.fromkeys(("SFT", "LKT", "UZT", "MVT"), "the flow package that it belongs to is not modelled; remove both"),
    "API": "its flows come from another program; remove it",
}
_CHOICES = {
    "ALTERNATIVE_CELL_AVERAGING": ("LOGARITHMIC", "AMT-LMK", "AMT-HMK"),
    "CELL_AVERAGING": ("HARMONIC", "LOGARITHMIC", "AMT-LMK", "AMT-HMK"),
}


class Verdict(NamedTuple):
    """A package, an option or a model, and why it is not used. It prints as a message."""

    name: str
    location: Location
    reason: str

    def __str__(self) -> str:
        return f"{self.location}: {self.name}: {self.reason}"


class Verdicts:
    """The verdicts on a simulation. An option gets one in each file that has it."""

    def __init__(self) -> None:
        self.used: list[Verdict] = []
        self.harmless: list[Verdict] = []
        self.refused: list[Verdict] = []
        self._seen: set[tuple[str, Path, str]] = set()

    def _add(self, verdicts: list[Verdict], verdict: Verdict) -> None:
        if (key := (verdict.name, verdict.location.file, verdict.reason)) not in self._seen:
            self._seen.add(key)
            verdicts.append(verdict)

    def use(self, name: str, location: Location) -> None:
        """Record something that is applied."""
        self._add(self.used, Verdict(name, location, ""))

    def pass_over(self, name: str, location: Location, reason: str = _SOLVER) -> None:
        """Record something on which the answer does not depend."""
        self._add(self.harmless, Verdict(name, location, reason))

    def refuse(self, name: str, location: Location, reason: str) -> None:
        """Record something that would change the answer, and is not applied."""
        self._add(self.refused, Verdict(name, location, reason))

    def judge_package(self, line: Line, model_type: str) -> str | None:
        """Judge a line of a model's PACKAGES block. Return the package's type if it is to be read."""
        kind = line.key().removesuffix("6")
        if kind[:3] in _USED_PACKAGES[model_type] and kind[3:] in ("A", "G"):
            kind = kind[:3]
        if kind in _USED_PACKAGES[model_type]:
            self.use(kind, line.location)
            return kind
        if kind in ("OC", "OBS"):
            self.pass_over(kind, line.location, _OUTPUT)
        elif kind in _REFUSED_PACKAGES:
            self.refuse(kind, line.location, _REFUSED_PACKAGES[kind])
        else:
            self.refuse(shown(kind)[1:-1], line.location, "this package is unknown; correct its type, or remove it")
        return None

    def judge_options(self, package: Package) -> None:
        """Judge a file's options, and raise an error for an unknown one."""
        used = _USED_OPTIONS[package.type].split()
        for line in package.option_lines:
            key = line.key()
            if key == "VARIABLECV" and line.key(1) == "DEWATERED":
                self.refuse("DEWATERED", line.location, "VARIABLECV is applied only without it; remove this word")
            if key in used:
                _check_words(line)
                self.use(key, line.location)
            elif key in _HARMLESS_OPTIONS:
                self.pass_over(key, line.location, _HARMLESS_OPTIONS[key])
            elif key in _REFUSED_OPTIONS:
                self.refuse(key.removesuffix("6"), line.location, _REFUSED_OPTIONS[key])
            elif key.startswith("DEV_"):
                self.refuse(key, line.location, "options for MODFLOW's developers are not applied; remove it")
            else:
                advice = unknown_key(key, [*used, "PRINT_INPUT", "PRINT_FLOWS", "SAVE_FLOWS"]).rpartition("'; ")[2]
                cure = advice if advice.startswith("did you") else "correct it, or remove it"
                raise line.error(f"{package.type} has no option {shown(key)}; {cure}")


def _check_words(line: Line) -> None:
    """Check the values of the options that are passed on as words."""
    key = line.key()
    if key in _CHOICES:
        line.choice(1, key, _CHOICES[key])
    elif key == "AUTO_FLOW_REDUCE":
        line.number(1, key)
    elif key == "REWET":
        for place in (1, 3, 5):
            line.number(place + 1, line.choice(place, "a setting of REWET", ("WETFCT", "IWETIT", "IHDWET")))
