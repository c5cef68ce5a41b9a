"""A storage SCP on loopback whose responses a test chooses."""

import threading

from pydicom import Dataset
from pynetdicom import (
    AE,
    AllStoragePresentationContexts,
    VerificationPresentationContexts,
    build_role,
    evt,
    sop_class,
)

from tests.support.network import free_port

COMMITMENT = sop_class.StorageCommitmentPushModel
COMMITMENT_INSTANCE = sop_class.StorageCommitmentPushModelInstance


class ScriptedScp:
    """`respond(event)` gives the status. `stored` has the data sets that it accepted."""

    def __init__(self, respond=lambda event: 0, contexts=AllStoragePresentationContexts):
        self.respond = respond
        self.port = free_port()
        self.stored = []
        self.associations = 0
        self.handlers = []
        self.tls = None
        self.entity = AE("PACS")
        self.entity.supported_contexts = [*contexts, *VerificationPresentationContexts]
        self.destination = {"type": "dicom", "host": "127.0.0.1", "port": self.port, "ae_title": "PACS"}

    def start(self):
        handlers = [(evt.EVT_C_STORE, self._store), (evt.EVT_ACCEPTED, self._count)]
        self.entity.start_server(
            ("127.0.0.1", self.port), block=False, ssl_context=self.tls, evt_handlers=handlers + self.handlers
        )
        return self

    def stop(self):
        self.entity.shutdown()

    def _count(self, event):
        self.associations += 1

    def _store(self, event):
        status = self.respond(event)
        if status == 0:
            self.stored.append(event.dataset)
        return status

    __enter__ = start

    def __exit__(self, *exception):
        self.stop()


class CommittingScp(ScriptedScp):
    """Takes commitment requests. `reason(instance)` gives None to commit, or a failure reason.

    It reports on the same association, unless `silent`. `requests` has each request's data set.
    """

    def __init__(self, reason=lambda instance: None, silent=False):
        super().__init__()
        self.reason, self.silent = reason, silent
        self.requests = []
        self.action_status = 0
        self.entity.add_supported_context(COMMITMENT)
        self.handlers = [(evt.EVT_N_ACTION, self._request)]

    def report(self, association, request):
        """The status of the response to the report."""
        report = Dataset()
        report.TransactionUID = request.TransactionUID
        for asked in request.ReferencedSOPSequence:
            item = Dataset()
            item.update(asked)
            if reason := self.reason(item.ReferencedSOPInstanceUID):
                item.FailureReason = reason
            report.setdefault("FailedSOPSequence" if reason else "ReferencedSOPSequence", []).value.append(
                item
            )
        kind = 2 if "FailedSOPSequence" in report else 1
        return association.send_n_event_report(report, kind, COMMITMENT, COMMITMENT_INSTANCE)[0].get("Status")

    def report_to(self, port, request):
        """On an association of its own."""
        entity = AE("PACS")
        entity.add_requested_context(COMMITMENT)
        association = entity.associate("127.0.0.1", port, ext_neg=[build_role(COMMITMENT, scp_role=True)])
        assert association.accepted_contexts[0].as_scp
        try:
            return self.report(association, request)
        finally:
            association.release()

    def _request(self, event):
        status, request = self.action_status, event.action_information
        if status == 0 and not self.silent:
            threading.Timer(0.05, self.report, [event.assoc, request]).start()
        self.requests.append(request)
        return status, None


class FindScp(ScriptedScp):
    """Responds to any C-FIND with all of `entries`, as the loosest peer would. It keeps the `queries`."""

    def __init__(self, *entries):
        super().__init__(contexts=[])
        self.entries, self.queries = list(entries), []
        self.finish = lambda event: 0
        self.entity.add_supported_context(sop_class.ModalityWorklistInformationFind)
        self.entity.add_supported_context(sop_class.PatientRootQueryRetrieveInformationModelFind)
        self.handlers = [(evt.EVT_C_FIND, self._find)]
        self.lookup = {"host": "127.0.0.1", "port": self.port, "ae_title": "PACS"}

    def _find(self, event):
        self.queries.append(event.identifier)
        yield from ((0xFF00, entry) for entry in self.entries)
        yield self.finish(event), None


def worklist_entry(patient_id="DEMO-0001", day="20250314", modality="ECG", **attributes):
    """By default, an order for the generated ECG."""
    step, entry = Dataset(), Dataset()
    step.update({"Modality": modality, "ScheduledProcedureStepStartDate": day})
    defaults = {
        "SpecificCharacterSet": "ISO_IR 192",
        "PatientID": patient_id,
        "PatientName": "Sample^Synthetic",
        "PatientBirthDate": "19700101",
        "AccessionNumber": "A1",
        "StudyInstanceUID": "2.25.1",
        "ScheduledProcedureStepSequence": [step],
    }
    entry.update({key: value for key, value in (defaults | attributes).items() if value is not None})
    return entry
