#!/usr/bin/env python3
"""A small forum on MemLink: boards, bump on reply, votes, categories and moderation.

The server needs kv_mode=durable, as the texts are key-value items. Lists hold the order:

    forum:board:NAME   thread ids, the last active first
    forum:hot:NAME     the same ids, the hottest first
    forum:thread:ID    post ids, ascending; a thread's id is that of its opening post
    forum:post:ID      an item with the post as JSON
    forum:last-id      an item with the last id given out

A post is stored before any list names it, so a crash between two steps leaves no broken link.
"""

import argparse
import dataclasses
import datetime
import json
import sys

import memlink

CATEGORIES = ["general", "question", "news"]
PAGE_ROWS = 20
THREAD = memlink.Format(0, sorted=True)
BOARD = memlink.Format(0, {"sticky": 1, "category": 4}, unique=True)
# A board gains this field, while it is in use, when a moderator first locks one of its threads.
LOCKABLE_BOARD = dataclasses.replace(BOARD, fields={**BOARD.fields, "locked": 1})
# A thread's heat starts as the time of its posting, and each vote makes it count as newer. So old
# threads sink by themselves, and no job has to recompute the scores.
HOT = memlink.Format(0, {"heat": "t", "votes": "s19"}, order="-heat")
HEAT_OF_A_VOTE = datetime.timedelta(hours=1)


class ForumError(Exception):
    """The user asked for something that cannot be done."""


@dataclasses.dataclass
class Post:
    id: int
    board: str
    thread: int
    author: str
    text: str


@dataclasses.dataclass
class Thread:
    opening: Post
    sticky: bool
    locked: bool
    category: str
    votes: int
    replies: int


class Forum:
    """Keeps no state of its own, so any number of threads and processes may serve one forum."""

    def __init__(self, client: memlink.Client) -> None:
        self.client = client
        if client.config_get("kv_mode")["kv_mode"] != "durable":
            raise ForumError("start the server with -e kv_mode=durable, or it would lose the texts")
        client.add("forum:last-id", 0)

    def add_board(self, board: str) -> None:
        try:
            self.client.create(f"forum:board:{board}", 0, [*BOARD.fields.values()], unique=True)
        except memlink.Exists:
            raise ForumError("that board exists") from None

    def boards(self) -> list[str]:
        return sorted(key.decode().split(":", 2)[2] for key in self.client.lists("forum:board:"))

    def start_thread(self, board: str, author: str, text: str, category: str = "general") -> int:
        fields = {"category": CATEGORIES.index(category)}
        self.client.count(f"forum:board:{board}")  # Raises NoList before anything is stored.
        post = self._store(board, None, author, text)
        self.client.insert(f"forum:thread:{post.id}", post.id, create=THREAD)
        with self.client.pipeline() as batch:
            batch.insert(f"forum:hot:{board}", post.id, HOT.mask({"heat": "now"}), create=HOT)
            batch.insert(f"forum:board:{board}", post.id, BOARD.mask(fields))
        return post.id

    def reply(self, thread: int, author: str, text: str) -> int:
        board = self._opening(thread).board
        if self._board(board).find(thread).fields["locked"]:
            raise ForumError("that thread is locked")
        post = self._store(board, thread, author, text)
        with self.client.pipeline() as batch:
            batch.insert(f"forum:thread:{thread}", post.id)
            # The bump. It keeps the thread's mask, and its tag if a moderator has just set that.
            batch.update(f"forum:board:{post.board}", thread, 0)
        return post.id

    def vote(self, thread: int, up: bool = True) -> int:
        """One command counts the vote and moves the thread, so voters need no lock."""
        sign = 1 if up else -1
        return self._hot(self._opening(thread).board).adjust(
            thread, {"heat": sign * HEAT_OF_A_VOTE, "votes": sign}).fields["votes"]

    def set_sticky(self, thread: int, sticky: bool) -> None:
        self._board(self._opening(thread).board).set(thread, {"sticky": sticky})

    def set_locked(self, thread: int, locked: bool) -> None:
        board = self._board(self._opening(thread).board)
        board.alter()  # It does nothing if the board has the field.
        board.set(thread, {"locked": locked})

    def set_hidden(self, post_id: int, hidden: bool) -> None:
        """Hiding an opening post hides its thread. Either keeps its place for when it returns."""
        post, = self._posts([post_id])
        with self.client.pipeline() as batch:
            batch.tag(f"forum:thread:{post.thread}", post.id, hidden)
            if post.id == post.thread:
                batch.tag(f"forum:board:{post.board}", post.id, hidden)
                batch.tag(f"forum:hot:{post.board}", post.id, hidden)

    def threads(self, board: str, category: str | None = None,
                after: int | None = None) -> list[Thread]:
        """The first page has the sticky threads on top. The next is `after` its last thread.

        An offset would show threads twice, as new and bumped ones push the others down.
        """
        key = f"forum:board:{board}"
        wanted = None if category is None else CATEGORIES.index(category)
        sticky, others = (BOARD.filter({"sticky": bit, "category": wanted}) for bit in (1, 0))
        with self.client.pipeline() as batch:
            parts = ([batch.range(key, sticky, count=PAGE_ROWS),
                      batch.range(key, others, count=PAGE_ROWS)]
                     if after is None else [batch.next(key, after, others, PAGE_ROWS)])
        return self._describe([int(row.value) for part in parts for row in part.value])

    def hot_threads(self, board: str) -> list[Thread]:
        return self._describe([int(e.value) for e in self._hot(board).range(count=PAGE_ROWS)])

    def hidden_threads(self, board: str) -> list[Thread]:
        return self._describe([int(e.value) for e in self._board(board).entries(select="tagged")])

    def read(self, thread: int, after: int = 0) -> list[Post]:
        self._opening(thread)
        rows = self.client.next(f"forum:thread:{thread}", after, count=PAGE_ROWS)
        return self._posts([int(row.value) for row in rows])

    def _board(self, board: str) -> memlink.List:
        """Until the board has gained `locked`, that field reads as 0."""
        return memlink.List(self.client, f"forum:board:{board}", LOCKABLE_BOARD)

    def _hot(self, board: str) -> memlink.List:
        return memlink.List(self.client, f"forum:hot:{board}", HOT)

    def _store(self, board: str, thread: int | None, author: str, text: str) -> Post:
        number = self.client.incr("forum:last-id")
        if number is None:
            raise ForumError("the item forum:last-id is gone")
        post = Post(number, board, thread or number, author, text)
        self.client.set(f"forum:post:{number}", json.dumps(dataclasses.asdict(post)))
        return post

    def _posts(self, ids: list[int]) -> list[Post]:
        keys = [f"forum:post:{number}" for number in ids]
        found = self.client.get_many(keys)
        if len(found) < len(keys):
            raise ForumError("there is no such post")
        return [Post(**json.loads(found[key])) for key in keys]

    def _opening(self, thread: int) -> Post:
        first = self.client.range(f"forum:thread:{thread}", count=1)
        if not first or int(first[0].value) != thread:
            raise ForumError("that thread is hidden")
        return self._posts([thread])[0]

    def _describe(self, ids: list[int]) -> list[Thread]:
        """Two round trips, however many threads there are."""
        openings = self._posts(ids)
        with self.client.pipeline() as batch:
            answers = [(batch.find(f"forum:board:{post.board}", post.id),
                        batch.find(f"forum:hot:{post.board}", post.id),
                        # The visible posts that come before the opening one, counting from the end.
                        batch.rank(f"forum:thread:{post.id}", post.id, desc=True))
                       for post in openings]
        threads = []
        for opening, (on_board, hot, replies) in zip(openings, answers):
            fields = LOCKABLE_BOARD.entry(on_board.value).fields
            votes = HOT.entry(hot.value).fields["votes"]
            threads.append(Thread(opening, bool(fields["sticky"]), bool(fields["locked"]),
                                  CATEGORIES[fields["category"]], votes, replies.value))
        return threads


def say(text: str) -> None:
    """A user's control characters must not reach the terminal."""
    print("".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in text))


def show(threads: list[Thread]) -> None:
    for thread in threads:
        marks = thread.category + ", sticky" * thread.sticky + ", locked" * thread.locked
        say(f"{thread.opening.id} [{marks}] {thread.opening.text}"
            f" (votes: {thread.votes}, replies: {thread.replies})")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--server", default="127.0.0.1:11211")
    actions = parser.add_subparsers(dest="action", required=True)

    def action(name: str, about: str, *arguments: str) -> argparse.ArgumentParser:
        added = actions.add_parser(name, help=about)
        for argument in arguments:
            kind: type = int if argument in ("id", "--after") else str
            added.add_argument(argument, type=kind,
                               choices=CATEGORIES if argument == "--category" else None)
        return added

    action("add-board", "make a board", "board")
    action("boards", "name the boards")
    action("post", "start a thread", "board", "author", "text", "--category")
    action("reply", "add to a thread, and bump it", "id", "author", "text")
    action("threads", "show a page of a board", "board", "--category", "--after")
    action("hot", "show a board's hottest threads", "board")
    action("up", "vote for a thread", "id")
    action("down", "vote against it", "id")
    action("read", "show a page of a thread", "id", "--after")
    action("stick", "keep a thread on top", "id")
    action("unstick", "undo that", "id")
    action("lock", "allow no more replies", "id")
    action("unlock", "undo that", "id")
    action("hide", "hide a post or a thread", "id")
    action("restore", "undo that", "id")
    action("hidden", "show a board's hidden threads", "board")
    return parser.parse_args()


def run(forum: Forum, given: argparse.Namespace) -> None:
    match given.action:
        case "add-board":
            forum.add_board(given.board)
        case "boards":
            for board in forum.boards():
                say(board)
        case "post":
            print(forum.start_thread(given.board, given.author, given.text,
                                     given.category or "general"))
        case "reply":
            print(forum.reply(given.id, given.author, given.text))
        case "threads":
            show(forum.threads(given.board, given.category, given.after))
        case "hot":
            show(forum.hot_threads(given.board))
        case "hidden":
            show(forum.hidden_threads(given.board))
        case "up" | "down":
            print(forum.vote(given.id, given.action == "up"))
        case "read":
            for post in forum.read(given.id, given.after or 0):
                say(f"{post.id} {post.author}: {post.text}")
        case "stick" | "unstick":
            forum.set_sticky(given.id, given.action == "stick")
        case "lock" | "unlock":
            forum.set_locked(given.id, given.action == "lock")
        case "hide" | "restore":
            forum.set_hidden(given.id, given.action == "hide")


def main() -> None:
    given = parse_arguments()
    try:
        with memlink.Client(given.server) as client:
            run(Forum(client), given)
    except (memlink.NoList, memlink.NoValue):
        sys.exit("forum: there is no such board or thread")
    except (ForumError, memlink.Error) as error:
        sys.exit(f"forum: {error}")


if __name__ == "__main__":
    main()
