"""Two small operators that close gaps in PyFlink, which cannot be reached from Python.

They are Java source, which the compiler in Flink's own flink-table-runtime builds on each
TaskManager, as it does the operators of a SQL query. So nothing has to be installed. Neither has
state, and a job works without them, apart from the fault that each is there for.
"""

import logging
from typing import Any

from py4j.protocol import Py4JError
from pyflink.common import Types
from pyflink.datastream import DataStream, OutputTag
from pyflink.java_gateway import get_gateway

_OPERATOR = """
import org.apache.flink.streaming.api.graph.StreamConfig;
import org.apache.flink.streaming.api.operators.*;
import org.apache.flink.streaming.api.watermark.Watermark;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;
import org.apache.flink.streaming.runtime.tasks.*;
import org.apache.flink.streaming.runtime.watermarkstatus.WatermarkStatus;

public class {name} extends AbstractStreamOperator implements OneInputStreamOperator {{
    public {name}(
        Object[] references, StreamTask task, StreamConfig config, Output output,
        ProcessingTimeService time
    ) {{
        setProcessingTimeService(time);
        setup(task, config, output);
    }}

    public void processElement(StreamRecord element) throws Exception {{
        output.collect(element);
    }}
    {body}
}}
"""

# An input that has ended has the last watermark of all. When the other input goes idle, Flink takes
# that for the operator's own, for good (FLINK-38477). An idle input is left out of the reckoning.
_IDLE_AT_THE_END = """
    public void processWatermark(Watermark mark) throws Exception {
        if (mark.getTimestamp() == Long.MAX_VALUE) {
            output.emitWatermarkStatus(WatermarkStatus.IDLE);
        }
    }

    public void processWatermarkStatus(WatermarkStatus status) throws Exception {}
"""

# PyFlink queues the timers that Python sets, and registers them before a watermark but not before
# a checkpoint. This operator is chained after PyFlink's, so its turn comes once the bundle is over.
_REGISTER_TIMERS = """
    private Object head;
    private java.lang.reflect.Method register;

    public void open() throws Exception {
        java.lang.reflect.Field field = StreamTask.class.getDeclaredField("mainOperator");
        field.setAccessible(true);
        head = field.get(getContainingTask());
        for (Class kind = head.getClass(); kind != null; kind = kind.getSuperclass()) {
            if (kind.getSimpleName().equals("AbstractPythonFunctionOperator")) {
                register = kind.getDeclaredMethod("drainUnregisteredTimers", new Class[0]);
                register.setAccessible(true);
            }
        }
        if (register == null) {
            LOG.warn("flhstream needs operator chaining to keep all its timers in checkpoints.");
        }
    }

    public void prepareSnapshotPreBarrier(long checkpoint) throws Exception {
        if (register != null) {
            register.invoke(head, new Object[0]);
        }
    }
"""


def _after(java: Any, name: str, body: str, parallelism: int) -> Any:
    """The transformation that puts such an operator after a Java stream, or None if it cannot."""
    gateway = get_gateway()
    flink, code = gateway.jvm.org.apache.flink, _OPERATOR.format(name=name, body=body)
    try:
        operator = flink.table.runtime.generated.GeneratedOperator(
            name,
            code,
            gateway.new_array(gateway.jvm.Object, 0),
            flink.configuration.Configuration(),
        )
        operator.getClass(gateway.jvm.Thread.currentThread().getContextClassLoader())
        factory = flink.table.runtime.operators.CodeGenOperatorFactory(operator)
        step = flink.streaming.api.transformations.OneInputTransformation(
            java.getTransformation(), name, factory, java.getType(), parallelism, False
        )
    except (Py4JError, TypeError) as error:
        logging.getLogger("flhstream").warning("The job goes without %s: %s", name, error)
        return None
    step.setChainingStrategy(flink.streaming.api.operators.ChainingStrategy.ALWAYS)
    java.getExecutionEnvironment().addOperator(step)
    return step


def idle_at_the_end(models: Any) -> Any:
    """A bounded stream that, once it has ended, has no say in the watermark."""
    java = models._j_data_stream
    if (step := _after(java, "IdleAtTheEnd", _IDLE_AT_THE_END, java.getParallelism())) is None:
        return models
    streams = get_gateway().jvm.org.apache.flink.streaming.api.datastream
    return DataStream(streams.DataStream(java.getExecutionEnvironment(), step))


class _WithFollower(DataStream):
    """A stream whose operator has another that must stay chained to it."""

    def __init__(self, java: Any, follower: Any) -> None:
        super().__init__(java)
        self._follower = follower

    def set_parallelism(self, parallelism: int) -> Any:
        self._follower.setParallelism(parallelism)
        return super().set_parallelism(parallelism)

    def set_max_parallelism(self, max_parallelism: int) -> Any:
        self._follower.setMaxParallelism(max_parallelism)
        return super().set_max_parallelism(max_parallelism)


def with_timers_in_checkpoints(played: Any, uid: str) -> Any:
    """`played` is the output of a keyed function. The follower hangs on an output with no rows."""
    java, tag = played._j_data_stream, OutputTag(f"{uid} timers", Types.BOOLEAN())
    nothing = java.getSideOutput(tag.get_java_output_tag())
    follower = _after(nothing, "RegisterTimers", _REGISTER_TIMERS, java.getParallelism())
    if follower is None:
        return played
    follower.setUid(tag.tag_id)
    return _WithFollower(java, follower)
