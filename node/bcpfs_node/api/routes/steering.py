"""Steering mode: a controller's report in, crowds and tolls out."""

from bcpfs_contracts.common.events import Crowds
from bcpfs_node.api.problems import not_found
from bcpfs_node.api.routing import ApiCall, Routes
from bcpfs_node.chains import history
from bcpfs_node.schema.steering import CertifiedCrowds, SteeringRequest

routes = Routes()


@routes.add("POST", "/v1/regions/{region}/steering", role="odu")
async def report_steering(call: ApiCall, body: SteeringRequest) -> CertifiedCrowds:
    """Report a slot after it has passed, and get the figures of the block that took the report.

    An operator's slots must come in order. One that has been certified before is refused, so a
    report that is sent again is never billed twice.
    """
    service, state = call.service, call.service.chain.state
    proof = await service.submit_service(body.packed(service.operator, state))
    return CertifiedCrowds.of(service.chain.name, state.config.rules, proof)


@routes.add("GET", "/v1/regions/{region}/steering", role="read")
async def crowds(call: ApiCall) -> CertifiedCrowds:
    """The newest certified crowds and tolls."""
    chain = call.service.chain
    rules = chain.state.config.rules
    if not rules.is_steering:
        raise not_found(f"{chain.name} is in {rules.mode_name}, which has no crowds or tolls")
    if proof := await history.newest(chain, Crowds):
        return CertifiedCrowds.of(chain.name, rules, proof)
    raise not_found(f"{chain.name} has no recent figures: any report brings some")
