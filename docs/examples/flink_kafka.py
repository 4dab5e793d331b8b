"""Kafka to Kafka, exactly once: answer each request now, and learn its label when that comes.

flink run -py flink_kafka.py --jarfile flink-sql-connector-kafka.jar BROKER

The topic "requests" has JSON such as {"shop": "north", "id": 1, "size": 3.5, "carrier": "van"},
and the topic "labels" has {"shop": "north", "id": 1, "minutes": 17}.
"""

import json
import sys

from flhstream.integrations.flink import predict_and_learn
from pyflink.common import Duration, SimpleStringSchema, WatermarkStrategy
from pyflink.datastream import StreamExecutionEnvironment
from pyflink.datastream.connectors import DeliveryGuarantee, kafka
from pyflink.datastream.formats.json import JsonRowSerializationSchema


def parse(text):
    try:
        return json.loads(text)
    except ValueError:
        return text  # it will be in `errors`


def read(environment, broker, topic, idle_seconds=60):
    source = (
        kafka.KafkaSource.builder()
        .set_bootstrap_servers(broker)
        .set_topics(topic)
        .set_starting_offsets(kafka.KafkaOffsetsInitializer.earliest())
        .set_value_only_deserializer(SimpleStringSchema())
        .set_property("isolation.level", "read_committed")
        .build()
    )
    watermarks = WatermarkStrategy.for_bounded_out_of_orderness(Duration.of_seconds(5))
    watermarks = watermarks.with_idleness(Duration.of_seconds(idle_seconds))
    return environment.from_source(source, watermarks, topic).uid(topic).map(parse)


def write(stream, broker, topic):
    as_json = JsonRowSerializationSchema.builder().with_type_info(stream.get_type()).build()
    records = kafka.KafkaRecordSerializationSchema.builder().set_topic(topic)
    sink = (
        kafka.KafkaSink.builder()
        .set_bootstrap_servers(broker)
        .set_record_serializer(records.set_value_serialization_schema(as_json).build())
        .set_delivery_guarantee(DeliveryGuarantee.EXACTLY_ONCE)
        .set_transactional_id_prefix(topic)
        .set_property("transaction.timeout.ms", "600000")
        .build()
    )
    stream.sink_to(sink).uid(f"to {topic}")


def main(broker):
    environment = StreamExecutionEnvironment.get_execution_environment()
    environment.enable_checkpointing(2000).set_max_parallelism(128)
    rows = read(environment, broker, "requests").union(read(environment, broker, "labels"))
    result = predict_and_learn(
        rows,
        features=["size", "carrier"],
        categories=["carrier"],
        target="minutes",
        key="shop",
        row_id="id",
        label_wait=3600,
    )
    write(result.predictions, broker, "predictions")
    write(result.joined, broker, "joined")
    write(result.errors, broker, "errors")
    environment.execute("delivery times")


if __name__ == "__main__":
    main(sys.argv[1])
