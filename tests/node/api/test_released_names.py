"""Generated clients depend on the names in the OpenAPI document."""

from bcpfs_node.api import openapi
from bcpfs_node.api.answering import all_routes

RELEASED = """
Account AccountQuery Accounts AddRegion AdmitOperator Anchored AssignSpectrum Ballot Block
BlockQuery Blocks Certificate ChainStatus Confirmation Delivery Done DoubleSigning Equivocation
EventPage EventProof EventQuery Finding Findings ForgedInput Grant GrantQuery Header Health Holding
Latency LiftBar Line LineProof LoggedEvent Measurements Network NewCreditLimit NewPrice NewProposal
NewRegion NewTopUp NewUser NewUsers NewVote Offer Operator OperatorBooks OperatorRecord PackedCsi
Policy PolicyObject PolicyQuery PolicyStatus PolicyType Poll Position Problem ProofQuery Proposal
ProposalQuery Proposals ReadyQuery Region RemoveOperator ReportRequest Result RotateKey Scope
Selection SetPolicy Settlement Signature SignedResult SlotProof SocketReply SocketRequest Spectrum
Stages Stamp Statement Status Step Throughputs Transition TransitionQuery Transitions User UserCsi
UserQuery UserThroughputs UserWeight Users Validator ValidatorSet ViewQuery Weight WrongResult
ledger.blocks.Transaction node.api.schema.Transaction
"""


def test_every_released_schema_keeps_its_name():
    schemas = openapi.document(all_routes())["components"]["schemas"]
    assert set(RELEASED.split()) - schemas.keys() == set()
