"""Reads and writes one cluster's objects, as plain mappings."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx2
import lightkube
from lightkube.generic_resource import create_global_resource, create_namespaced_resource
from lightkube.types import PatchType

from slicewright.model.errors import SlicewrightError, UnavailableError
from slicewright_producer.kubernetes.kubeconfig import connect
from slicewright_producer.manifests.objects import Object

_KINDS: dict[str, Any] = {
    "Namespace": create_global_resource("", "v1", "Namespace", "namespaces"),
    "ResourceQuota": create_namespaced_resource("", "v1", "ResourceQuota", "resourcequotas"),
    "Deployment": create_namespaced_resource("apps", "v1", "Deployment", "deployments"),
    "Pod": create_namespaced_resource("", "v1", "Pod", "pods"),
}
EVERYWHERE = "*"


class RefusedError(SlicewrightError):
    """The cluster refused one call; others may work."""


class Cluster:
    """Every method raises RefusedError, or UnavailableError if no call would work now."""

    def __init__(self, kubeconfig: Path) -> None:
        self._client, self._server = connect(kubeconfig)

    def close(self) -> None:
        self._client.close()

    def namespace(self, name: str) -> Object | None:
        with self._calling(or_absent=True):
            return {"kind": "Namespace", **self._client.get(_KINDS["Namespace"], name)}
        return None

    def each(self, kind: str, namespace: str | None = None, labels: dict[str, Any] | None = None) -> Iterator[Object]:
        with self._calling():
            for found in self._client.list(_KINDS[kind], namespace=namespace, labels=labels, chunk_size=500):
                found["metadata"].pop("managedFields", None)  # Most of its size.
                yield {"kind": kind, **found}

    def apply(self, wanted: Object, *, force: bool) -> Object:
        """`force` takes back fields that others have changed."""
        name, namespace = wanted["metadata"]["name"], wanted["metadata"].get("namespace")
        with self._calling():
            kind = _KINDS[wanted["kind"]]
            return dict(
                self._client.patch(kind, name, wanted, namespace=namespace, patch_type=PatchType.APPLY, force=force)
            )

    def delete(self, found: Object) -> None:
        name, namespace = found["metadata"]["name"], found["metadata"].get("namespace")
        with self._calling(or_absent=True):
            self._client.delete(_KINDS[found["kind"]], name, namespace=namespace)

    @contextmanager
    def _calling(self, *, or_absent: bool = False) -> Iterator[None]:
        try:
            yield
        except lightkube.ApiError as error:
            code = error.response.status_code
            message = f"{self._server} answered {code}: {error.status.message!s:.500}"
            # A 500 may come from a webhook, and concern one object.
            if code in (401, 429) or code > 500:
                raise UnavailableError(message, status=code) from None
            if not (or_absent and code == 404):
                raise RefusedError(message, status=403 if code == 403 else 502) from None
        except (httpx2.HTTPError, lightkube.ConfigError, OSError) as error:
            raise UnavailableError(f"cannot reach {self._server}: {str(error) or type(error).__name__}") from None
        except (KeyError, ValueError):
            raise UnavailableError(f"{self._server} does not answer as expected") from None
