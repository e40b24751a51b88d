"""A certificate is valid if its proofs settle every obligation that the theorem derives from its problem."""

from certify.checker.identity import check_proof
from certify.errors import InvalidInput, LimitExceeded
from certify.model.certificate import Certificate
from certify.model.report import Verification
from certify.theorems import state_theorem
from certify.theorems.statement import Rejected, require


def check_certificate(certificate: Certificate) -> Verification:
    try:
        statement = state_theorem(certificate.problem, certificate.witness)
        needed = sorted(obligation.name for obligation in statement.obligations)
        offered = sorted(proof.name for proof in certificate.proofs)
        require(offered == needed, f"the theorem needs exactly these proofs: {', '.join(needed) or 'none'}")
        proofs = {proof.name: proof for proof in certificate.proofs}
        for obligation in statement.obligations:
            check_proof(obligation, proofs[obligation.name])
    except LimitExceeded:
        raise
    except (Rejected, InvalidInput) as fault:
        return Verification(valid=False, reason=str(fault))
    return Verification(
        valid=True,
        reason="Every side condition and identity holds exactly, and every Gram matrix is positive semidefinite.",
        claim=statement.claim,
        assumptions=statement.assumptions,
        results=statement.results,
    )
