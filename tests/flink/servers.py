"""A Flink cluster and a Kafka broker, each as real processes on 127.0.0.1."""

import contextlib
import http.client
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import uuid
from pathlib import Path

import psutil
import pyflink
from pyflink.common import Configuration
from pyflink.datastream import StreamExecutionEnvironment
from pyflink.java_gateway import get_gateway

ROOT = Path(__file__).parents[2]
JARS = ROOT / "build/flink/jars"
HOME = Path(pyflink.__file__).parent
HOST = "127.0.0.1"


def free_port():
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def wait_for(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with contextlib.suppress(ConnectionError):
            if found := condition():
                return found
        time.sleep(0.2)
    raise TimeoutError(f"waited {seconds} s for {what}")


def without_frames(trace):
    return "\n".join(line for line in trace.splitlines() if line[:1].strip())


class Processes:
    """Each leads a process group of its own, which is ended by its id."""

    def __init__(self, folder):
        self.folder, self.running = Path(folder), {}
        shim, source = self.folder / "loopback.so", Path(__file__).with_name("loopback.c")
        subprocess.run(["cc", "-shared", "-fPIC", source, "-o", shim, "-ldl"], check=True)
        self._preload = {"LD_PRELOAD": str(shim)}

    def start(self, name, *command):
        with (self.folder / f"{name}.log").open("w") as log:
            self.running[name] = subprocess.Popen(
                command,
                env=os.environ | self._preload,
                stdout=log,
                stderr=log,
                start_new_session=True,
                cwd=self.folder,
            )

    def kill(self, name):
        process = self.running.pop(name)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    def listening_addresses(self):
        found = set()
        for process in self.running.values():
            leader = psutil.Process(process.pid)
            for each in (leader, *leader.children(recursive=True)):
                with contextlib.suppress(psutil.NoSuchProcess):
                    found |= {c.laddr.ip for c in each.net_connections() if c.status == "LISTEN"}
        return {address.removeprefix("::ffff:") for address in found}

    def __enter__(self):
        # A run that is told to end must get as far as __exit__.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            self.open()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for name in list(self.running):
            self.kill(name)


class Cluster(Processes):
    """A JobManager and two TaskManagers of two slots."""

    def open(self):
        self.port, self._started = free_port(), 0
        hosts = "jobmanager.bind-host jobmanager.rpc.address taskmanager.bind-host taskmanager.host"
        self.settings = {
            **dict.fromkeys([*hosts.split(), "rest.address", "rest.bind-address"], HOST),
            "rest.port": self.port,
            "jobmanager.rpc.port": free_port(),
            "jobmanager.memory.process.size": "1024m",
            "taskmanager.memory.process.size": "2560m",
            "taskmanager.numberOfTaskSlots": 2,
            "taskmanager.load-balance.mode": "SLOTS",
            "heartbeat.interval": 1000,
            "heartbeat.timeout": 20_000,
            "metrics.fetcher.update-interval": 100,
            "execution.checkpointing.dir": (self.folder / "checkpoints").as_uri(),
            "io.tmp.dirs": self.folder,
            "web.tmpdir": self.folder,
            "python.executable": sys.executable,
            "python.client.executable": sys.executable,
        }
        shipped = (HOME / "conf/config.yaml").read_text()
        options = next(line for line in shipped.splitlines() if "all: --add-exports" in line)
        lines = [f"{name}: {value}" for name, value in self.settings.items()]
        conf = shutil.copytree(HOME / "conf", self.folder / "conf")
        (conf / "config.yaml").write_text("\n".join([*lines, "env.java.opts." + options.strip()]))
        os.environ.update(
            FLINK_HOME=str(HOME),
            FLINK_CONF_DIR=str(conf),
            FLINK_LOG_DIR=str(self.folder),
            FLINK_PID_DIR=str(self.folder),
            PYTHONPATH=os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])),
            _python_worker_execution_mode="process",  # the other kind listens on every interface
        )
        self.start("jobmanager", HOME / "bin/jobmanager.sh", "start-foreground")
        self.fill()

    def fill(self):
        """Start TaskManagers until there are two, as a cluster's supervisor would.

        One can end by itself: PyFlink's Java side sometimes fails fatally as it cancels a task.
        """

        def are_registered():
            for name in self.running.keys() - {"jobmanager"}:
                if self.running[name].poll() is not None:
                    self.kill(name)
            while len(self.running) < 3:
                self._started += 1
                name = f"tm{self._started}"
                options = "start-foreground", "-D", f"taskmanager.resource-id={name}"
                self.start(name, HOME / "bin/taskmanager.sh", *options)
            found = {each["id"] for each in self.ask("/taskmanagers").get("taskmanagers", ())}
            return found == self.running.keys() - {"jobmanager"}

        wait_for(are_registered, "the TaskManagers")

    def ask(self, path, body=None, method="POST"):
        with contextlib.closing(http.client.HTTPConnection(HOST, self.port)) as connection:
            connection.request("GET" if body is None else method, path, body and json.dumps(body))
            return json.load(connection.getresponse())

    def environment(self, parallelism=1, **settings):
        """For a job that this process submits."""
        self.fill()
        config = Configuration()
        remote = {
            "execution.target": "remote",
            "execution.attached": True,
            "pipeline.max-parallelism": 16,
        }
        for name, value in (self.settings | remote | settings).items():
            config.set_string(name, str(value))
        # get_execution_environment would start a cluster of its own.
        java = get_gateway().jvm.org.apache.flink.streaming.api.environment
        environment = StreamExecutionEnvironment(
            java.StreamExecutionEnvironment(config._j_configuration)
        )
        environment.add_jars(*(jar.as_uri() for jar in HOME.glob("opt/flink-python-*.jar")))
        return environment.set_parallelism(parallelism)

    def checkpoints(self, job):
        return self.ask(f"/jobs/{job}/checkpoints").get("counts", {})

    def await_checkpoint(self, job):
        """One that began after this call."""
        before = self.checkpoints(job).get("completed", 0)
        wait_for(lambda: self.checkpoints(job).get("completed", 0) > before + 1, "a checkpoint")

    def learner(self, job):
        """The path of the job's vertex that has our operator."""
        vertices = self.ask(f"/jobs/{job}")["vertices"]
        return next(f"/jobs/{job}/vertices/{v['id']}" for v in vertices if "flhstream" in v["name"])

    def rows_received(self, job):
        """By our operator, once the job has ended. Live metrics can stop after a worker's kill."""
        wait_for(lambda: job not in self.running_jobs(), "the job to end")
        tasks = self.ask(self.learner(job))["subtasks"]
        return sum(task["metrics"]["read-records"] for task in tasks)

    def report(self):
        """What the jobs that have not ended are doing, to explain a failed test."""
        lines = []
        for job in self.running_jobs():
            for vertex in self.ask(f"/jobs/{job}")["vertices"]:
                marks = self.ask(f"/jobs/{job}/vertices/{vertex['id']}/watermarks")
                rows = [vertex["metrics"][f"{way}-records"] for way in ("read", "write")]
                lines.append(f"{vertex['name']}: {vertex['status']}, rows {rows}, {marks}")
            lines.append(f"checkpoints: {self.checkpoints(job)}")
            history = self.ask(f"/jobs/{job}/exceptions")["exceptionHistory"]["entries"]
            lines += [without_frames(entry["stacktrace"]) for entry in history[:1]]
        return "\n".join(lines)

    def kill_a_worker_of(self, job):
        self.kill(self.ask(self.learner(job))["subtasks"][0]["taskmanager-id"])
        self.fill()

    def stop_with_savepoint(self, job):
        def is_running():
            return {v["status"] for v in self.ask(f"/jobs/{job}")["vertices"]} == {"RUNNING"}

        wait_for(is_running, "every task to run")
        time.sleep(2)  # for the source to fetch what is already there
        target = {"targetDirectory": (self.folder / "savepoints").as_uri()}
        status = f"/jobs/{job}/savepoints/{self.ask(f'/jobs/{job}/stop', target)['request-id']}"
        outcome = wait_for(lambda: self.ask(status).get("operation"), "the savepoint")
        assert "location" in outcome, outcome
        return outcome["location"]

    def running_jobs(self):
        jobs = self.ask("/jobs")["jobs"]
        return [j["id"] for j in jobs if j["status"] not in ("FINISHED", "CANCELED", "FAILED")]

    def cancel_all(self):
        for job in self.running_jobs():
            self.ask(f"/jobs/{job}", {}, "PATCH")
        wait_for(lambda: not self.running_jobs(), "the jobs to end")


class Kafka(Processes):
    def open(self):
        port, controller = free_port(), free_port()
        self.address = f"{HOST}:{port}"
        settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{HOST}:{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://{HOST}:{controller}",
            "advertised.listeners": f"PLAINTEXT://{self.address}",
            "log.dirs": self.folder / "data",
            "log.retention.ms": -1,
            "num.partitions": 2,
            "group.initial.rebalance.delay.ms": 0,
            **dict.fromkeys(
                ["offsets.topic.num.partitions", "offsets.topic.replication.factor"], 1
            ),
            **{
                f"transaction.state.log.{n}": 1
                for n in ("replication.factor", "min.isr", "num.partitions")
            },
        }
        path = self.folder / "server.properties"
        path.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        jars = [str(jar) for jar in JARS.glob("*.jar") if "flink" not in jar.name]
        java = ["java", "-Xmx512m", "-cp", os.pathsep.join(jars)]
        formatting = ["kafka.tools.StorageTool", "format", "-t", uuid.uuid4().hex[:22], "-c", path]
        subprocess.run([*java, *formatting], check=True, capture_output=True)
        self.start("broker", *java, "kafka.Kafka", path)
        wait_for(lambda: socket.create_connection((HOST, port)).close() is None, "the broker")
