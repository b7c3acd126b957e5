"""What a run asks of the autoscaler, held against Ray's own scheduler."""

import pytest
from local import Cluster
from support import plane, shell

import swarmdist as sd
from swarmdist.record import inbox

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster():
    with Cluster(enable_autoscaler_v2=True) as cluster, pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAY_AUTH_TOKEN", cluster.token)
        cluster.add_node(1)
        yield cluster


def nodes_wanted():
    """The nodes that the second autoscaler would launch. It may have 32, of 4 cores each."""
    import ray
    from ray.autoscaler.v2.instance_manager.config import NodeTypeConfig
    from ray.autoscaler.v2.scheduler import ResourceDemandScheduler, SchedulingRequest
    from ray.autoscaler.v2.sdk import get_cluster_resource_state

    state = get_cluster_resource_state(ray._raylet.GcsClient(address=ray.get_runtime_context().gcs_address))
    request = SchedulingRequest(
        disable_launch_config_check=True,
        node_type_configs={"four": NodeTypeConfig("four", 0, 32, resources={"CPU": 4})},
        resource_requests=list(state.pending_resource_requests),
        cluster_resource_constraints=list(state.cluster_resource_constraints),
    )
    return sum(launch.count for launch in ResourceDemandScheduler().schedule(request).to_launch)


def test_the_cluster_grows_as_far_as_it_can_and_follows_set(connected):
    steps = [(16, 200), (32, 0), (0, 9), (2, None)]  # the nodes that are wanted, and the workers to set next

    def follow(result):
        if steps and nodes_wanted() == steps[0][0]:
            workers = steps.pop(0)[1]
            order = (
                {"command": "stop", "now": True}
                if workers is None
                else {"command": "set", "changes": {"workers": workers}}
            )
            inbox.post(result.run_dir, order | {"session": 1})

    problem = plane(shell("sleep 600"))
    options = {"algorithm": "random", "time_limit": 90, "on_progress": follow}
    main = {"workers": 65, "cpus": 1}
    sd.optimize(problem, 999, pools={"main": main}, run_dir="run", **options)
    assert steps == []
    steps = [(16, None)]  # a pool that no kind of node can serve does not hold up another
    sd.optimize(problem, 999, pools={"main": main, "gpu": {"workers": 2, "gpus": 1}}, run_dir="other", **options)
    assert steps == []
