from relc.ir.model import Model
from relc.runtime.run import Plan, Unsuitable


def prepare(model: Model) -> Plan:
    raise Unsuitable("it is not written yet")
