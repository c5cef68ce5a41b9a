"""Size and cost of a signed PDF-ECG, beside pyHanko's signing of the same file alone.

    python -m benchmarks.pdf_ecg

It takes the corpus's 10 s records where ECG_GATEWAY_SHARED names them, and made-up ones otherwise.
"""

import io
import os
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from gateway.ecg.options import Signing, WriteOptions
from gateway.ecg.record import Ecg
from gateway.ecg.synthetic import synthetic_ecg
from gateway.formats.pdfecg.demo_certificate import write_demo_certificate
from gateway.formats.pdfecg.verify.verifier import verify
from gateway.formats.pdfecg.writer import write

TARGET_RATIO = 3


def records() -> list[Ecg]:
    if not os.environ.get("ECG_GATEWAY_SHARED"):
        return [synthetic_ecg(seed=seed) for seed in range(20)]
    from tests.support.signals import ptbxl_records

    return [replace(synthetic_ecg(), traces=ecg.traces) for ecg in ptbxl_records()]


def keys(folder: Path) -> dict[str, Signing]:
    curve, factors = (Signing(folder / f"{name}.key", folder / f"{name}.pem") for name in ("ec", "rsa"))
    write_demo_certificate(curve.key, curve.certificate)
    demo = x509.load_pem_x509_certificate(curve.certificate.read_bytes())
    key, pem = rsa.generate_private_key(65537, 2048), serialization.Encoding.PEM
    dates = (demo.not_valid_before_utc, demo.not_valid_after_utc)
    builder = x509.CertificateBuilder(demo.subject, demo.subject, key.public_key(), 1, *dates)
    factors.certificate.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem))
    factors.key.write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return {"ECDSA P-256": curve, "RSA 2048": factors}


def pyhanko_alone(signing: Signing) -> Callable[[bytes], object]:
    """PAdES with pyHanko's defaults and a key that is loaded already."""
    from pyhanko.pdf_utils.incremental_writer import IncrementalPdfFileWriter
    from pyhanko.sign import fields, signers

    signer = signers.SimpleSigner.load(signing.key, signing.certificate)
    metadata = signers.PdfSignatureMetadata(field_name="Signature", subfilter=fields.SigSeedSubFilter.PADES)
    return lambda pdf: signers.sign_pdf(IncrementalPdfFileWriter(io.BytesIO(pdf)), metadata, signer)


def timed(action: Callable[[], object]) -> tuple[float, object]:
    start = time.process_time()
    result = action()
    return 1000 * (time.process_time() - start), result


def measure(name: str, signing: Signing, ecgs: Sequence[Ecg]) -> None:
    sign, options = pyhanko_alone(signing), WriteOptions(signing=signing)
    sign(write(ecgs[0], WriteOptions()))
    write(ecgs[0], options)
    alone = [timed(partial(sign, write(ecg, WriteOptions())))[0] for ecg in ecgs]
    whole, files = zip(*(timed(partial(write, ecg, options)) for ecg in ecgs), strict=True)
    sizes = [len(file) for file in files]
    print(
        f"{name}: {sum(whole) / len(ecgs):.0f} ms a record, pyHanko alone {sum(alone) / len(ecgs):.0f} ms, "
        f"ratio {sum(whole) / sum(alone):.2f} (target {TARGET_RATIO}); "
        f"median {median(sizes) / 1000:.0f} KB, largest {max(sizes) / 1000:.1f} KB"
    )


def main() -> None:
    ecgs = records()
    with tempfile.TemporaryDirectory() as folder:
        signings = keys(Path(folder))
        for name, signing in signings.items():
            measure(name, signing, ecgs)
        options = WriteOptions(signing=signings["ECDSA P-256"])
        files = [write(ecg, options) for ecg in ecgs]
        verify(files[0])
        costs, results = zip(*(timed(partial(verify, file)) for file in files), strict=True)
        print(
            f"verify: {median(costs):.0f} ms, "
            f"{sum(result.passed for result in results)} of {len(files)} pass, "
            f"worst difference {max(result.comparison.worst_uv for result in results):.4f} uV"
        )
        for layout in ("3x4", "3x4+1", "3x4+3", "6x2", "12x1"):
            sizes = [len(write(ecg, replace(options, report_layout=layout))) for ecg in ecgs[::3]]
            print(f"{layout}: median {median(sizes) / 1000:.0f} KB")


if __name__ == "__main__":
    main()
