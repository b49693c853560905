"""The keywords that the grid leaves to the importer: the part that each belongs to, and whether it is applied."""

import re
from typing import NamedTuple

from parev.case.input_file import KeyPath
from parev.formats.eclipse.catalogue import names
from parev.readers.eclipse.completions import COMPLETION_KEYWORDS
from parev.readers.eclipse.controls import CONTROL_KEYWORDS
from parev.readers.eclipse.fluid import OWN_FLUID
from parev.readers.eclipse.initial import OWN_INITIAL
from parev.readers.eclipse.rock import OWN_COMPRESSIBILITY
from parev.readers.eclipse.times import STEP_KEYWORDS

USED = {
    **dict.fromkeys(names("PORO NTG PERMX PERMY PERMZ ROCK ROCKOPTS ROCKNUM"), "rock"),
    **dict.fromkeys(names("OIL WATER GAS PVTW PVCDO DENSITY GRAVITY NOGRAV PVTNUM"), "fluid"),
    **dict.fromkeys(names("EQUIL PRESSURE EQLNUM"), "initial"),
    **dict.fromkeys(CONTROL_KEYWORDS, "wells"),
    **dict.fromkeys(COMPLETION_KEYWORDS, "completions"),
    **dict.fromkeys(("START", *STEP_KEYWORDS), "time"),
}

# They steer reports or the solver, size tables, or only matter together with a keyword that is refused.
_HARMLESS = names(
    """ECHO NOECHO MESSAGES MESSAGE MSGFILE NOWARN WARN NOWARNEP DEBUG DEBUG3 EXTRAPMS FORMFEED SKIP300 COLUMNS SAVE
    OUTSOL DATUM DATUMR DATUMRX FIPOWG FIPSEP FILLEPS SKIPREST SUMTHIN NOSIM LICENSES OPTIONS OPTIONS3 EQLOPTS ROCKCOMP
    NETWORK FRICTION TUNING TUNINGDP TUNINGH TUNINGL TUNINGS NEXTSTEP NEXT NUPCOL NSTACK IMPLICIT IMPES TSCRIT CVCRIT
    ZIPPY2 ZIPP2OFF DIMPES SOLVDIRS MATCORR WSEGITER PARAOPTS WRFT WRFTPLT WPAVE WPAVEDEP WWPAVE WELDEBUG WLIMTOL
    VFPPROD VFPINJ VFPCHK VFPTABL WVFPEXP WVFPDP GUIDERAT WGRUPCON GCONTOL NETBALAN WTEST AQUTAB STCOND PMAX
    TRACERS TRACER WTRACER TRACTVD TRACITVD PARTTRAC TEMP RTEMP RTEMPA RTEMPVD TEMPVD SPECHEAT SPECROCK WTEMP
    WINJTEMP"""
)
_HARMLESS_PATTERN = re.compile(r"RPT\w*|TVDP\w+|TR(ADS|DCY|DIF|DIS|ROCK)\w*")
# With one phase these have nothing to act on.
OF_OTHER_PHASES = names(
    """SWOF SGOF SLGOF SWFN SGFN SOF2 SOF3 SOF32D SGWFN GSF WSF SWOFLET SGOFLET STONE STONE1 STONE2 STONE1EX SCALECRS
    EHYSTR EHYSTRR TOLCRIT ENPTVD ENKRVD ENPCVD PPCWMAX TZONE PVDG PVZG PVTG PVTGW RSVD RVVD RVWVD PBVD PDVD RSCONST
    RSCONSTT RVCONST RVCONSTT DRSDT DRSDTR DRVDT DRVDTR VAPPARS DISGAS VAPOIL VAPWAT DISGASW DIFFUSE DIFFC MISCIBLE
    COMPVE COMPRP COMPIMB WDFAC WDFACCOR LIFTOPT GLIFTOPT WLIFTOPT SEPVALS GSEPCOND"""
)
LIQUID_TABLES = {"WATER": names("PVTW"), "OIL": names("PVCDO PVDO PVTO PVCO")}


class Rule(NamedTuple):
    """Why a keyword is refused, if any of some parts is taken."""

    parts: tuple[str, ...]
    reason: str
    settled_by: tuple[KeyPath, ...] = ()


_ONLY_COMPLETIONS = 'remove it, or take "completions" in place of "wells" and give the controls in the case'
_NO_BOUNDARIES = 'leave "boundaries" out of import.take'
_GROUPS = {
    "PVDO PVTO PVCO": Rule(
        ("fluid",), f"parev's oil has a constant compressibility and viscosity; write PVCDO, or {OWN_FLUID}"
    ),
    """BRINE POLYMER POLYMW SOLVENT FOAM SURFACT SURFACTW API THERMAL CO2STORE CO2STOR CO2SOL H2STORE COMPS EOS GASWAT
    PRECSALT MICP LOWSALT ALKALINE PVTWSALT BDENSITY WATVISCT OILVISCT VISCREF WATDENT OILDENT""": Rule(
        ("fluid",), f"parev's fluid does not change with its composition or temperature; remove it, or {OWN_FLUID}"
    ),
    "ROCKTAB ROCKTABH ROCKTABW ROCK2D ROCK2DTR ROCKWNOD OVERBURD RKTRMDIR": Rule(
        ("rock",),
        "compaction tables are not applied; write ROCK, or give the case its own rock.compressibility",
        (OWN_COMPRESSIBILITY,),
    ),
    "RESTART PRVD GETDATA": Rule(
        ("initial",), "it is not read; write EQUIL or PRESSURE, or give the case its own initial.pressure", OWN_INITIAL
    ),
    "THPRES THPRESFT": Rule(
        ("initial",), 'threshold pressures are not applied; remove it, or leave "initial" out of import.take'
    ),
    "AQUCT AQUFET AQUFETP AQUFLUX AQUCHWAT AQUCHGAS AQUANCON AQANCONL AQUALIST AQANTRC AQUIFER": Rule(
        ("boundaries",), f"aquifers are not applied; {_NO_BOUNDARIES}, and give a [[boundary]] with a leakance"
    ),
    "BC BCCON BCPROP SOURCE": Rule(
        ("boundaries",), f"it is not applied; {_NO_BOUNDARIES}, and give a [[boundary]] or a [source]"
    ),
    "GCONPROD GCONINJE GCONPRI GCONSALE GCONSUMP GRUPTARG GSATPROD GSATINJE GPMAINT PRIORITY WCONINJP": Rule(
        ("wells",), f"group controls are not applied; {_ONLY_COMPLETIONS}"
    ),
    "WECON WECONINJ WECONT CECON GECON GECONT WELDRAW WCUTBACK WBHGLR": Rule(
        ("wells",), f"limits other than a rate and a bottom-hole pressure are not applied; {_ONLY_COMPLETIONS}"
    ),
    "GRUPNET GNETINJE BRANPROP NODEPROP": Rule(("wells",), f"networks are not applied; {_ONLY_COMPLETIONS}"),
    "WELSEGS COMPSEGS COMPSEGL WSEGVALV WSEGSICD WSEGAICD WFRICTN WFRICSEG": Rule(
        ("wells",), f"parev's wells have no friction and no segments; {_ONLY_COMPLETIONS}"
    ),
    "ACTION ACTIONX ACTIONG ACTIONR ACTIONS ACTIONW DELAYACT PYACTION PYINPUT EXIT": Rule(
        ("wells",), f"actions are not carried out; {_ONLY_COMPLETIONS}"
    ),
    "WELSPECL COMPDATL COMPDATM COMPLMPL WELOPENL WPIMULTL WELTRAJ COMPTRAJ CSKIN": Rule(
        ("completions",), "it is not applied; give the well by WELSPECS and COMPDAT, or as a [[well]] with a path"
    ),
}
_REFUSED = {name: rule for text, rule in _GROUPS.items() for name in names(text)}
CHANGING_GRID = Rule(
    ("time", "wells"), "the grid and the rock cannot change during a run; move it to the GRID section, or remove it"
)
_CHANGES_GRID = re.compile(r"MULT\w+-?|TRAN[XYZ]|NNC|EDITNNCR?")
# The part that a keyword of each section belongs to, unless it is listed.
SECTION_PARTS = {
    "RUNSPEC": "fluid",
    "GRID": "grid",
    "EDIT": "grid",
    "PROPS": "fluid",
    "REGIONS": "rock",
    "SOLUTION": "initial",
    "SCHEDULE": "wells",
}


def is_harmless(name: str) -> bool:
    """Return whether a keyword cannot change the answer, whatever the deck's phases."""
    return name in _HARMLESS or name in ("UDQ", "UDT", "ENDACTIO") or bool(_HARMLESS_PATTERN.fullmatch(name))


def rule(name: str, section: str) -> Rule:
    """Return the rule for a keyword that is neither used nor harmless."""
    if name in _REFUSED:
        return _REFUSED[name]
    if section == "SCHEDULE" and _CHANGES_GRID.fullmatch(name):
        return CHANGING_GRID
    part = "rock" if name.startswith("ROCK") else SECTION_PARTS[section]
    reason = "this keyword is unknown or not applied; correct it, remove it if the answer does not depend on it"
    return Rule((part,), f'{reason}, or leave "{part}" out of import.take')
