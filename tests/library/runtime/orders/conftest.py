import pytest

from tests.line_venue import LineAdapter


@pytest.fixture
def start(start_line):
    """Gives the running service, and its adapter."""

    async def start():
        made = []

        class Adapter(LineAdapter):
            def __init__(self, *arguments):
                super().__init__(*arguments)
                made.append(self)

        return await start_line(adapter=Adapter), made[-1]

    return start
