"""The HTTP destination: the document is the body of a POST."""

from gateway.outbound.base import Parcel
from gateway.outbound.http.client import WebDestination
from gateway.outbound.http.settings import HttpSettings


class HttpDestination(WebDestination[HttpSettings]):
    settings_class = HttpSettings

    def send(self, parcel: Parcel) -> str:
        headers = {
            "Content-Type": parcel.media_type,
            "Content-Disposition": f'attachment; filename="{parcel.key}{parcel.suffix}"',
            "Idempotency-Key": f'"{parcel.key}"',
        }
        response = self.client.request("POST", headers, parcel.data)
        if not response.is_success:
            raise self.client.failure(response, response.text)
        return self.client.describe_response(response, response.text)

    def test(self) -> str:
        return f"OPTIONS answered with {self.probe('OPTIONS', {}).status_line}"
