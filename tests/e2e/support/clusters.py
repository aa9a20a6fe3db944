"""Real clusters: etcd, servers, their agents, and `memlink-cluster` to run them."""

import contextlib
import itertools
import json
import os
import signal
import subprocess

from access import PASSWORD, USER
from harness import BUILD, SANITIZED, TIMEOUT, free_port, wait_for
from networks import MachineNode
from python_client import memlink
from replicas import Relay, await_equal
from steering import ClusterNode

TOOL = BUILD / "memlink-cluster"
POLL_SECONDS = 0.4 if SANITIZED else 0.1  # Each look starts the tool.
ENVIRONMENT = {name: value for name, value in os.environ.items()
               if "SAN_" in name or name == "PATH"}


def check_output(text):
    assert "Sanitizer" not in text and "runtime error" not in text, text
    return text


class Program:
    """Runs in the background, and adds its output to a file."""

    def __init__(self, command, log):
        self.command, self.log_file, self.process = command, log, None

    def start(self):
        with open(self.log_file, "ab") as log:
            self.process = subprocess.Popen(list(map(str, self.command)), stdin=subprocess.DEVNULL,
                                            stdout=log, stderr=log, env=ENVIRONMENT)
        return self

    def log(self):
        return check_output(self.log_file.read_text(errors="replace"))

    def await_log(self, text):
        with contextlib.suppress(AssertionError):
            wait_for(lambda: text in self.log())
        assert text in self.log()

    def wait(self):
        status, self.process = self.process.wait(TIMEOUT), None
        self.log()
        return status

    def stop(self, how=signal.SIGKILL):
        if self.process:
            self.process.send_signal(how)
            return self.wait()


@contextlib.contextmanager
def stopped(*programs):
    for program in programs:
        program.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        for program in programs:
            program.process.send_signal(signal.SIGCONT)


class Etcd:
    """Has a member on each of `machines`, or else `size` members on loopback. With `tls`, a
    certificate and its key, it also wants that certificate of its clients."""

    def __init__(self, stack, folder, size, tls, more_flags, machines):
        self.folder = folder
        hosts = [machine.host for machine in machines] or ["127.0.0.1"] * size
        wrappers = [machine.wrapper for machine in machines] or [[]] * size
        self.ports = [free_port() for _ in hosts]
        self.scheme = "https" if tls else "http"
        self.urls = [f"{self.scheme}://{host}:{port}" for host, port in zip(hosts, self.ports)]
        self.control_flags = [f"--cacert={tls[0]}", f"--cert={tls[0]}",
                              f"--key={tls[1]}"] if tls else []
        peers = [f"http://{host}:{free_port()}" for host in hosts]
        flags = ["--initial-cluster=" + ",".join(f"e{n}={peer}" for n, peer in enumerate(peers)),
                 "--heartbeat-interval=30", "--election-timeout=300", "--bcrypt-cost=4",
                 # So that a slow disk is no fault of a test's. Nothing here cuts its power.
                 "--unsafe-no-fsync"]
        if tls:
            flags += [f"--cert-file={tls[0]}", f"--key-file={tls[1]}",
                      f"--trusted-ca-file={tls[0]}", "--client-cert-auth"]
        flags += more_flags  # Of a flag that is given twice, the last counts.
        self.members = [
            Program([*wrapper, "etcd", f"--name=e{n}", f"--data-dir={folder}/etcd{n}",
                     f"--listen-client-urls={url}", f"--advertise-client-urls={url}",
                     f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}", *flags],
                    folder / f"etcd{n}.log")
            for n, (wrapper, url, peer) in enumerate(zip(wrappers, self.urls, peers))]
        stack.callback(self.stop)

    def start(self):
        for member in self.members:
            member.log_file.unlink(missing_ok=True)
            member.start()
        for member in self.members:
            member.await_log(" client requests on ")

    def stop(self):
        for member in self.members:
            member.stop()

    def control(self, *words, urls=None):
        return subprocess.run(
            ["etcdctl", "--endpoints=" + ",".join(urls or self.urls),
             f"--command-timeout={TIMEOUT}s", f"--dial-timeout={TIMEOUT}s", *self.control_flags,
             *words], env=ENVIRONMENT, check=True, capture_output=True, text=True).stdout

    def require_logins(self):
        """USER may use only the cluster's prefix. `control` goes on as etcd's root."""
        for line in ["user add root:root-pass", "user grant-role root root", "role add memlink",
                     "role grant-permission memlink --prefix readwrite /memlink/",
                     f"user add {USER}:{PASSWORD}", f"user grant-role {USER} memlink",
                     "auth enable"]:
            self.control(*line.split())
        self.control_flags.append("--user=root:root-pass")

    def member_status(self, index):
        text = self.control("endpoint", "status", "--write-out=json", urls=[self.urls[index]])
        return json.loads(text)[0]["Status"]

    def make_leader(self, index):
        def leads():
            status = self.member_status(index)
            if status.get("leader") == (member := status["header"]["member_id"]):
                return True
            # It fails while etcd holds an election of its own.
            with contextlib.suppress(subprocess.CalledProcessError):
                self.control("--command-timeout=2s", "move-leader", f"{member:x}")
        wait_for(leads, "etcd's leader to move")

    def layout(self):
        return json.loads(self.control("get", "--print-value-only", "/memlink/layout"))


class Cluster:
    """Its servers also have `shard` and `agent`. They have the relays that `relayed` names:
    `to_etcd`, `to_sync` for their slaves, and `front` for all who go by the table. On
    `machines`, each machine gets one member of etcd and one server of each shard."""

    def __init__(self, stack, folder, new_server, settings="", etcd_size=1, etcd_tls=None,
                 etcd_flags=(), relayed=(), machines=()):
        self.stack, self.folder, self.new_server = stack, folder, new_server
        self.settings, self.relayed, self.machines = settings, relayed, machines
        self.etcd = Etcd(stack, folder, etcd_size, etcd_tls, etcd_flags, machines)
        self.tool = TOOL
        self.flags = []  # For each run of the tool.
        self.nodes = []
        self.numbers = itertools.count()

    def start(self, lease=1, **sizes):
        """Makes shards with these names and numbers of servers."""
        self.etcd.start()
        self("init", "--shards", ",".join(sizes), "--lease", lease)
        for shard, size in sizes.items():
            for _ in range(size):
                self.add(shard)
        self.settle()
        return self

    def relay(self, port):
        return self.stack.enter_context(contextlib.closing(Relay(port)))

    def add(self, shard, *flags, node=None, **options):
        """Starts an agent, and a server unless one is given."""
        name = f"{shard}{next(self.numbers)}"
        kind, wrapper = ClusterNode, []
        if self.machines:
            options["machine"] = self.machines[sum(other.shard == shard for other in self.nodes)]
            kind, wrapper = MachineNode, options["machine"].wrapper
        node = node or self.new_server(self.settings, name, kind, **options).start()
        node.shard, etcd = shard, None
        if "front" in self.relayed:
            node.front = self.relay(node.port)
            node.name = node.front.address
        if "to_etcd" in self.relayed:
            node.to_etcd = self.relay(self.etcd.ports[0])
            etcd = node.to_etcd.address
        if "to_sync" in self.relayed:
            node.to_sync = self.relay(node.sync_port)
            flags += ("--sync-address", node.to_sync.address)
        node.agent = self.background("agent", "--shard", shard, "--node", node.name, *flags,
                                     etcd=etcd, wrapper=wrapper)
        self.nodes.append(node)
        return node

    def command(self, word, *words, etcd=None):
        return list(map(str, [self.tool, word, "--etcd", etcd or ",".join(self.etcd.urls),
                              *self.flags, *words]))

    def background(self, *words, wrapper=(), **options):
        log = self.folder / f"{words[0]}{next(self.numbers)}.log"
        program = Program([*wrapper, *self.command(*words, **options)], log).start()
        self.stack.callback(program.stop)
        return program

    def run(self, *words, **options):
        result = subprocess.run(self.command(*words, **options), capture_output=True, text=True,
                                timeout=TIMEOUT, env=ENVIRONMENT)
        check_output(result.stderr)
        return result

    def __call__(self, *words, **options):
        result = self.run(*words, **options)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def fails(self, *words, status=1, **options):
        """Returns what it said."""
        result = self.run(*words, **options)
        assert (result.returncode, result.stdout) == (status, ""), result.stderr
        return result.stderr

    def status(self):
        """With the shards by name, and the state of every server in `states`."""
        result = wait_for(lambda: (result := self.run("status", "--json")).stdout and result,
                          "etcd", pause=POLL_SECONDS)
        status = json.loads(result.stdout)
        assert result.returncode == (0 if status["serving"] else 3)
        status["shards"] = {shard["name"]: shard for shard in status["shards"]}
        status["states"] = {server["address"]: server["state"]
                            for shard in status["shards"].values() for server in shard["servers"]}
        return status

    def await_status(self, condition):
        try:
            return wait_for(lambda: condition(status := self.status()) and status,
                            pause=POLL_SECONDS)
        except AssertionError:
            logs = "".join(f"\n{node.name}:\n{node.agent.log()[-1500:]}" for node in self.nodes)
            raise AssertionError(self.run("status").stdout + logs) from None

    def await_warning(self, text):
        return self.await_status(lambda status: any(text in line for line in status["warnings"]))

    def settle(self):
        """Until each server with an agent is up: a master with a lease, or an in-sync slave."""
        def is_up(status, node):
            return (status["states"].get(node.name) == "up"
                    and int(node.state()["table_version"]) == status["version"])
        return self.await_status(lambda status: all(
            is_up(status, node) for node in self.nodes if node.process and node.agent.process))

    def members(self, shard):
        """Its running servers, once it has a master, which is the first."""
        status = self.await_status(lambda status: status["shards"][shard]["master"])
        return sorted((node for node in self.nodes if node.shard == shard and node.process),
                      key=lambda node: node.name != status["shards"][shard]["master"])

    def await_successor(self, old):
        self.await_status(
            lambda status: status["shards"][old.shard]["master"] not in (None, old.name))
        return self.members(old.shard)[0]

    def await_out_of_sync(self, slave):
        """Until then, its restart would make an election wait for every server of the shard."""
        wait_for(lambda: not any(slave.name in shard["witnesses"]["runs"]
                                 for shard in self.etcd.layout()["shards"]), pause=POLL_SECONDS)

    def await_copies(self):
        """Until each shard's servers are equal."""
        for shard in self.settle()["shards"]:
            await_equal(*self.members(shard))

    def client(self, **options):
        options = {"timeout": TIMEOUT, "retry_time": TIMEOUT, **options}
        client = memlink.Client.cluster([node.name for node in self.nodes], **options)
        return self.stack.enter_context(client)
