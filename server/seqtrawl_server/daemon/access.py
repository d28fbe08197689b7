"""Who may ask."""

import hmac
import logging
from collections.abc import Sequence
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2

from seqtrawl_common.errors import AuthenticationError, InputError
from seqtrawl_common.serve_options import TOKEN_VARIABLE, ServeOptions, host_and_port, is_loopback, read_token
from seqtrawl_proto.messages import SERVICE_NAME

_REFUSAL = f"the daemon wants its token; set ${TOKEN_VARIABLE}, or give --token-file"


class Access:
    def __init__(self, options: ServeOptions, gfservers: Sequence[str]) -> None:
        self._file, self.token = options.token_file, read_token(options.token_file)
        addresses = [
            ("--listen", options.listen),
            ("--http", options.http),
            *(("--gfserver", one) for one in gfservers),
        ]
        for flag, address in addresses:
            if address is None or is_loopback(host_and_port(flag, address)[0]):
                continue
            if not options.allow_anonymous and (not self.token or flag == "--gfserver"):
                remedy = "its protocol has no token, so" if flag == "--gfserver" else "give --token-file, or"
                raise InputError(f"{flag} {address} is open to other machines; {remedy} say --allow-anonymous")
            if self.token and not options.tls_cert:
                logging.getLogger("seqtrawl").warning("without --tls-cert, anyone on the network can read the token")

    def reload(self) -> None:
        self.token = read_token(self._file)

    def check(self, authorization: str) -> None:
        scheme, _, given = authorization.partition(" ")
        right = hmac.compare_digest(given.encode(errors="replace"), (self.token or "").encode())
        if self.token and not (right and scheme.lower() == "bearer"):
            raise AuthenticationError(_REFUSAL)


class OpenHealth(health.HealthServicer):  # type: ignore[misc]
    def Watch(self, request: Any, context: Any, send_response_callback: Any = None) -> Any:
        """The library keeps each name that was ever watched, and anyone may ask, so the unknown ones count as one."""
        known = request if request.service in ("", SERVICE_NAME) else health_pb2.HealthCheckRequest(service="unknown")
        return super().Watch(known, context, send_response_callback)


class TokenInterceptor(grpc.ServerInterceptor):
    """Only health is open to all, since probes have no token. A refused call's messages are never read."""

    def __init__(self, access: Access) -> None:
        self._access = access

    def intercept_service(self, continuation: Any, details: Any) -> Any:
        try:
            if not details.method.startswith(f"/{health.SERVICE_NAME}/"):
                self._access.check(dict(details.invocation_metadata).get("authorization", ""))
        except AuthenticationError:
            return grpc.stream_stream_rpc_method_handler(
                lambda _, context: context.abort(grpc.StatusCode.UNAUTHENTICATED, _REFUSAL)
            )
        return continuation(details)
