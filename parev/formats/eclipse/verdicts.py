"""The keywords of RUNSPEC, GRID and EDIT that the grid does not use: harmless, left to the importer, or refused."""

from parev.formats.eclipse.catalogue import names

# They size tables, steer the solver or the output, or describe what one phase at one temperature does not feel.
HARMLESS = names(
    """TITLE ECHO NOECHO SKIP300 MESSAGES MESSAGE MSGFILE NOWARN WARN NOWARNEP DEBUG DEBUG3 EXTRAPMS FORMFEED
    TABDIMS EQLDIMS WELLDIMS REGDIMS FAULTDIM AQUDIMS VFPPDIMS VFPIDIMS WSEGDIMS UDQDIMS UDADIMS UDTDIMS UDQPARAM
    ACTDIMS ACTPARAM SMRYDIMS PIMTDIMS RIVRDIMS SCDPDIMS NNEWTF LGR NSTACK NUPCOL MEMORY BIGMODEL PARALLEL PARAOPTS
    CPR IMPLICIT IMPES AIM NOCASC NOSIM CART SAVE UNIFIN UNIFOUT UNIFOUTS UNIFSAVE FMTIN FMTOUT FMTSAVE MULTIN MULTOUT
    MULTOUTS MULTSAVE NOINSPEC NORSSPEC MONITOR NOMONITO RPTRUNSP RPTHMD SATOPTS ENDSCALE NOHYST BLACKOIL
    INIT NEWTRAN NOGGF GRIDFILE RPTGRID RPTGRIDL RPTINIT RPTISOL GDORIENT JFUNC JFUNCR MULTREGD MULTREGH SOLVDIRS
    ENDFIN INSPEC RSSPEC FULLIMP MESSOPTS MESSSRVC DOMAINS HMDIMS GDIMS DISPDIMS BPIDIMS PEDIMS DYNRDIMS FMTHMD MULTREAL
    LGRCOPY BOUNDARY DUMPFLUX FLUXTYPE RPTCPL NOHMD NOHMO SAMG"""
)
# These concern the fluid, the start or the wells, so they have no bearing on the grid.
NOT_OF_THE_GRID = names(
    """OIL WATER GAS DISGAS VAPOIL VAPWAT DISGASW BRINE POLYMER POLYMW SOLVENT FOAM SURFACT SURFACTW API TEMP THERMAL
    CO2STORE CO2STOR CO2SOL H2STORE DIFFUSE DISPERC MISCIBLE COMPS EOS GASWAT PRECSALT MICP LOWSALT ALKALINE TRACERS
    PARTTRAC START EQLOPTS ROCKCOMP NOGRAV NETWORK FRICTION OPTIONS OPTIONS3 LICENSES THPRESFT AQUANCON AQUCT AQUFETP"""
)
_ONE_POROSITY = "only one porosity is modelled; export a single-porosity model"
_CARTESIAN = "radial grids are not read; give COORD and ZCORN"
_LOCAL_GRIDS = "local grids are not read; remove them, and refine with [[refine]]"
_AQUIFERS = "numerical aquifers are not modelled; remove them, and give a [[boundary]] or MULTPV"
_REASONS = {
    **dict.fromkeys(names("DUALPORO DUALPERM NMATRIX SIGMA DPGRID NODPPM GRAVDR VISCD LTOSIGMA"), _ONE_POROSITY),
    **dict.fromkeys(names("RADIAL SPIDER INRAD OUTRAD CIRCLE"), _CARTESIAN),
    **dict.fromkeys(names("CARFIN RADFIN RADFIN4 REFINE AMALGAM NXFIN NYFIN NZFIN HXFIN HYFIN HZFIN"), _LOCAL_GRIDS),
    **dict.fromkeys(names("AQUNUM AQUCON"), _AQUIFERS),
    **dict.fromkeys(names("LAB PVT-M"), "these units are not read; convert the deck to METRIC or FIELD"),
    **dict.fromkeys(names("OLDTRAN OLDTRANR"), "transmissibilities come from the corners, as with NEWTRAN; remove it"),
    **dict.fromkeys(names("BC BCCON"), "it is not read; remove it, and give a [[boundary]]"),
    **dict.fromkeys(names("COARSEN CORSNUM"), "cells are not merged; export the model without coarsening"),
    "PETOPTS": "only its options INITNNC and EDITSUPP are read; export the model without the others",
    "COLUMNS": "lines are always read whole; remove it, and start remarks with --",
}


def reason(name: str, section: str, is_known: bool) -> str:
    """Return why a keyword is refused."""
    if name in _REASONS:
        return _REASONS[name]
    if is_known:
        return f"it is not applied in the {section} section; move it to its own section, or remove it"
    return "this keyword is unknown or not supported; correct it, or remove it if the answer does not depend on it"
