from tests.fuzz import cgate, fix, futu, settlement, szse
from tests.fuzz.runner import main

main(fix.TARGETS | szse.TARGETS | futu.TARGETS | cgate.TARGETS | settlement.TARGETS)
