import json
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from phaselife import flows
from phaselife.data import InputError
from phaselife.store.archive import Store
from support import BASIS_FILE, CURVE_FILE, check_output_tables, write

POLICIES = "policy_id,product,age,premium,term\na,term_insurance,50,0,5\nb,term_insurance,60,0,5\n"


def test_a_flow_can_be_loaded_as_prefects_own_tools_deploy_it(here):
    from prefect.flows import load_flow_from_entrypoint

    for entrypoint in (flows.value.to_deployment("mine").entrypoint, "phaselife.flows.value"):
        assert load_flow_from_entrypoint(entrypoint).parameters == flows.value.parameters


def test_subflows_of_a_users_flow_record_as_the_commands_do(flow_cli):
    from prefect import flow, get_client, runtime

    @flow
    def month_end():
        fitted = flows.calibrate(curve=CURVE_FILE, dimensions=[2, 3])
        valued = flows.value(portfolio=write("p.csv", POLICIES), basis=BASIS_FILE, model=Path(fitted.outputs["model"]))
        return runtime.flow_run.id, fitted, valued

    parent, fitted, valued = month_end()
    printed = flow_cli("value", "p.csv", "--basis", BASIS_FILE, "--model", fitted.run_id, "--json")
    assert (fitted.selected.dimension, valued.total_reserve) == (3, printed["total_reserve"])
    assert all(hasattr(valued, key) for key in printed)
    _, by_flow, by_command = Store.at(None).records()
    assert (by_flow.settings, by_flow.inputs, by_flow.parents) == (
        by_command.settings,
        by_command.inputs,
        [fitted.run_id],
    )
    with get_client(sync_client=True) as client:
        link = client.read_flow_run(by_flow.prefect_run_id).parent_task_run_id
        assert str(client.read_task_run(link).flow_run_id) == parent


def test_the_whole_job_writes_tables_that_keep_to_their_schemas(few_scenarios, flow_cli):
    done = flows.run(CURVE_FILE, write("p.csv", POLICIES), BASIS_FILE, dimensions=[3, 4], quantiles=[0.995], paths=2000)
    assert done.risk.mean == pytest.approx(done.total_reserve)
    assert done.risk.cross_check.passed
    for part in (done.calibration, done.valuation, done.risk):
        check_output_tables(part.outputs)
    assert flow_cli("runs", "replay", done.run_id, "--json")["identical"]


@pytest.mark.parametrize(
    "bad", [{"quantiles": [99.5]}, {"date": "soon"}, {"decimal": "dot"}, {"seed": -1}, {"series": {"c": 1}}]
)
def test_parameters_are_validated_before_anything_is_recorded(flow_cli, bad):
    from prefect.exceptions import ParameterTypeError

    with pytest.raises(ParameterTypeError, match=next(iter(bad))) as caught:
        flows.risk(portfolio="p.csv", basis=BASIS_FILE, flat_rate=0.02, **bad)
    assert isinstance(caught.value, InputError)
    assert Store.at(None).run_ids() == []


def test_prefect_is_given_a_reference_and_not_the_list_of_parts(flow_cli):
    from prefect import get_client

    Path("parts").mkdir()
    for number in range(40):
        table = pa.table({"policy_id": [number], "product": ["annuity"], "age": [60]})
        pq.write_table(table, f"parts/{number}.parquet")
    found = flow_cli("value", "parts", "--basis", BASIS_FILE, "--flat-rate", 0.02, "--json")
    assert len(pd.read_parquet(found["outputs"]["valuations"])) == 40
    with get_client(sync_client=True) as client:
        sent = client.read_flow_run(Store.at(None).records()[0].prefect_run_id).parameters
    assert len(json.dumps(sent)) < 500
