"""docker-compose.yml, read as Compose would read it."""

import yaml

from tests.deploy import image
from tests.deploy.containers import Container
from tests.deploy.tools import ROOT


def services():
    return yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def container(name):
    service = services()[name]
    files, writable = {}, list(service.get("tmpfs", ()))
    for source, target, *_ in (volume.split(":") for volume in service.get("volumes", ())):
        if source.startswith("./"):
            files[target] = (ROOT / source).read_text()
        else:
            writable.append(target)
    entrypoint = service.get("entrypoint") or image.stage_of(service["image"]).instructions["ENTRYPOINT"]
    _, *check = service["healthcheck"]["test"]
    # wget is the image's, and may not be here.
    probe = check[-1] if check[0] == "wget" else check
    environment = service.get("environment", {})
    return Container(
        name, name, service["image"], entrypoint + service["command"], environment, files, writable, [probe]
    )
