import pytest

from tests.service.plant import Plant


@pytest.fixture
def make_plant(config):
    plants = []

    def make(capacities=None, **settings):
        plants.append(Plant(config.model_copy(update=settings), capacities))
        return plants[-1]

    yield make
    for plant in plants:
        assert plant.faults() == ()
        plant.database.close()


@pytest.fixture
def plant(make_plant):
    return make_plant()
