"""Whether an inventory says that a node or link is in service."""

import re
import unicodedata
from functools import lru_cache

from slicewright.formats.headers import snake_case

OUT_OF_SERVICE = re.compile(
    r"\b(?:planned|proposed|future|(?:under|in) construction|offline|out of service|decommission(?:ed|ing)|disabled)\b",
    re.IGNORECASE,
)
_OUT = re.compile(
    rf"""{OUT_OF_SERVICE.pattern}|\b(?:plan(?:ning)?|staged|staging|inventory|spare|stock|ordered|on\ order|pending
    |reserved|(?:de)?provisioning|building|construction|testing|off|down|shut(?:down)?|stopped|inactive|failed
    |failure|faulty|fault|broken|dead|cut|maintenance|retired|removed|deprecated|decom|cancell?ed|suspended
    |disconnected|notconnect|unreachable|unavailable|unschedulable|cordoned|drain(?:ed|ing)?
    |dormant|not|no|false|rma|repair|defective
    |geplant|planung|bestellt|(?:im\ )?(?:auf)?bau|au(?:ß|ss)er|inaktiv|deaktiviert|defekt|gestört|wartung|stillgelegt
    |abgeschaltet|nicht|nein|prévue?|planifiée?|projet|hors|inacti(?:f|v[oa])|désactivée?|panne|arrêtée?|éteinte?|non
    |plan(?:ificad|ead|ejad)[oa]|previst[oa]|fuera\ de|fora\ de|apagad[oa]|mantenimiento|de\ baja|averiad[oa]|manutenção
    |pianificat[oa]|fuori|inattiv[oa]|spent[oa]|guast[oa]|manutenzione|gepland|buiten|inactief|onderhoud)\b""",
    re.IGNORECASE | re.VERBOSE,
)
_IN = re.compile(
    r"active|connected|up( up)?|on|online|ok|ready|running|live|enabled|operational|existing|current|installed|built"
    r"|available|healthy|normal|deployed|(in )?(service|use|production|operation)"
    r"|aktiv|in betrieb|verbunden|actif|en (service|production|servicio)|a[ct]?tiv[oa]|in servizio|actief"
)
_STATUS = re.compile(
    r"(?:(?:link|node|device|cable|circuit|port|site|host|power|service|(?:if_?)?(?:oper|admin)(?:ational|istrative)?"
    r"|life_?cycle)_?)?(?:status|(?P<vague>state))|life_?cycle"
    r"|(?:betriebs)?zustand|betriebsstatus|statut|[ée]tat|(?P<region>estado|stato)"
)
_FLAG = re.compile(
    r"(?:is_)?(?:(?P<out>drained|planned|offline|disabled|down|unschedulable|cordoned|(?:in_)?maintenance|decommissioned"
    r"|out_of_service)|enabled|active|up|online|in_service|operational|schedulable|ready|reachable"
    r"|aktiv|in_betrieb|actif|en_service|activo|en_servicio)"
)
_YES = ("1", "1_0", "true", "yes", "y", "x", "ja", "wahr", "oui", "vrai", "sí", "si")
_NO = ("0", "0_0", "false", "no", "n", "nein", "falsch", "non", "faux")


@lru_cache(maxsize=1024)
def is_out_of_service(attribute: str, value: str) -> bool | None:
    """False too for an attribute that is about something else. None for a status that we do not know."""
    name, word = snake_case(attribute[:200]), snake_case(unicodedata.normalize("NFKC", value[:200]))
    if flag := _FLAG.fullmatch(name):
        return (word in _YES) == bool(flag["out"]) if word in _YES + _NO else None
    if not (status := _STATUS.fullmatch(name)):
        return False
    if word in _NO or _OUT.search(word.replace("_", " ")):
        return True
    # A bare `state` is as often part of an address.
    return (
        False
        if word in _YES or _IN.fullmatch(word.replace("_", " ")) or name in (status["vague"], status["region"])
        else None
    )
