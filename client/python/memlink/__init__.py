"""A client for MemLink, the persistent store of long ordered lists.

    with memlink.Client("127.0.0.1:11211") as client:
        client.create("board:7", 12, "4:1", unique=True)
        client.insert("board:7", "thread-42", "3:1", pos=0)
        print(client.range("board:7", "3:", count=20))

The names that this module exports are the interface. Modules that start with `_` are not.
"""

from ._async_client import AsyncClient, AsyncPipeline
from ._client import Client, Pipeline
from ._errors import (
    AuthenticationError, BadArgument, CertificateError, CrossBucket, Denied, Error, Exists, Full,
    NetworkError, NoList, NoMatch, NoValue, OutcomeUnknown, OutOfRange, PlaceLost, ProtocolError,
    ReadOnly, ReplyError, RequestError, ServerError, Timeout, TooLarge, TryAgain, Unconfirmed)
from ._format import Entry, Format
from ._list import List
from ._methods import Result
from ._replies import Claimed, Item, MergedPage, Row
from ._routing import Shard
from ._table import bucket_of
from ._worker import AsyncWorker, Job, Worker

__all__ = [
    "AsyncClient", "AsyncPipeline", "AsyncWorker", "AuthenticationError", "BadArgument",
    "CertificateError", "Claimed", "Client", "CrossBucket", "Denied", "Entry", "Error", "Exists",
    "Format", "Full", "Item", "Job", "List", "MergedPage", "NetworkError", "NoList", "NoMatch",
    "NoValue", "OutOfRange", "OutcomeUnknown", "Pipeline", "PlaceLost", "ProtocolError", "ReadOnly",
    "ReplyError", "RequestError", "Result", "Row", "ServerError", "Shard", "Timeout", "TooLarge",
    "TryAgain", "Unconfirmed", "Worker", "bucket_of",
]

# Tracebacks and pickles then use the public names.
for _name in __all__:
    globals()[_name].__module__ = __name__
