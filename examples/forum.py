#!/usr/bin/env python3
"""A small forum on MemLink: boards, bump on reply, sticky threads, categories and moderation.

The server needs kv_mode=durable, as the texts are key-value items. Lists hold the order:

    forum:board:NAME   thread ids, the last active first; the mask is sticky:category
    forum:thread:ID    post ids, ascending; a thread's id is that of its opening post
    forum:post:ID      an item with the post as JSON
    forum:last-id      an item with the last id given out

A post is stored before any list names it, so a crash between two steps leaves no broken link.
"""

import argparse
import dataclasses
import json
import sys

import memlink

CATEGORIES = ["general", "question", "news"]
PAGE_ROWS = 20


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
    category: str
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
            self.client.create(f"forum:board:{board}", 0, "1:4", unique=True)
        except memlink.Exists:
            raise ForumError("that board exists") from None

    def boards(self) -> list[str]:
        return sorted(key.decode().split(":", 2)[2] for key in self.client.lists("forum:board:"))

    def start_thread(self, board: str, author: str, text: str, category: str = "general") -> int:
        mask = (0, CATEGORIES.index(category))
        self.client.count(f"forum:board:{board}")  # Raises NoList before anything is stored.
        post = self._store(board, None, author, text)
        self.client.create(f"forum:thread:{post.id}", 0, sorted=True)
        self.client.insert(f"forum:thread:{post.id}", post.id)
        self.client.insert(f"forum:board:{board}", post.id, mask, pos=0)
        return post.id

    def reply(self, thread: int, author: str, text: str) -> int:
        post = self._store(self._opening(thread).board, thread, author, text)
        with self.client.pipeline() as batch:
            batch.insert(f"forum:thread:{thread}", post.id)
            # The bump. It keeps the thread's mask, and its tag if a moderator has just set that.
            batch.update(f"forum:board:{post.board}", thread, 0)
        return post.id

    def set_sticky(self, thread: int, sticky: bool) -> None:
        self.client.mask(f"forum:board:{self._opening(thread).board}", thread, (sticky, None))

    def set_hidden(self, post_id: int, hidden: bool) -> None:
        """Hiding an opening post hides its thread. Either keeps its place for when it returns."""
        post, = self._posts([post_id])
        with self.client.pipeline() as batch:
            batch.tag(f"forum:thread:{post.thread}", post.id, hidden)
            if post.id == post.thread:
                batch.tag(f"forum:board:{post.board}", post.id, hidden)

    def threads(self, board: str, category: str | None = None,
                after: int | None = None) -> list[Thread]:
        """The first page has the sticky threads on top. The next is `after` its last thread.

        An offset would show threads twice, as new and bumped ones push the others down.
        """
        key = f"forum:board:{board}"
        wanted = None if category is None else CATEGORIES.index(category)
        with self.client.pipeline() as batch:
            parts = ([batch.range(key, (sticky, wanted), count=PAGE_ROWS) for sticky in (1, 0)]
                     if after is None else [batch.next(key, after, (0, wanted), PAGE_ROWS)])
        return self._describe([row for part in parts for row in part.value])

    def hidden_threads(self, board: str) -> list[Thread]:
        return self._describe(list(self.client.rows(f"forum:board:{board}", select="tagged")))

    def read(self, thread: int, after: int = 0) -> list[Post]:
        self._opening(thread)
        rows = self.client.next(f"forum:thread:{thread}", after, count=PAGE_ROWS)
        return self._posts([int(row.value) for row in rows])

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

    def _describe(self, rows: list[memlink.Row]) -> list[Thread]:
        """Two round trips, however many threads there are."""
        openings = self._posts([int(row.value) for row in rows])
        with self.client.pipeline() as batch:
            # The visible posts that come before the opening one, counting from the end.
            replies = [batch.rank(f"forum:thread:{p.id}", p.id, desc=True) for p in openings]
        return [Thread(opening, row.mask[0] == 1, CATEGORIES[row.mask[1]], count.value)
                for opening, row, count in zip(openings, rows, replies)]


def say(text: str) -> None:
    """A user's control characters must not reach the terminal."""
    print("".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in text))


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
    action("read", "show a page of a thread", "id", "--after")
    action("stick", "keep a thread on top", "id")
    action("unstick", "undo that", "id")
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
        case "threads" | "hidden":
            for thread in (forum.hidden_threads(given.board) if given.action == "hidden" else
                           forum.threads(given.board, given.category, given.after)):
                say(f"{thread.opening.id} [{thread.category}{', sticky' * thread.sticky}]"
                    f" {thread.opening.text} (replies: {thread.replies})")
        case "read":
            for post in forum.read(given.id, given.after or 0):
                say(f"{post.id} {post.author}: {post.text}")
        case "stick" | "unstick":
            forum.set_sticky(given.id, given.action == "stick")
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
