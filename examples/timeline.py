#!/usr/bin/env python3
"""Home timelines on MemLink: fan-out on write, merge on read, and an age limit.

A post is copied to the home list of each of its author's followers. That would be too much work
for a popular author, so a reader merges the popular authors' own lists with the home list instead.
The server needs kv_mode=durable, as the texts are key-value items.

    timeline:posts:USER       ids of the user's own posts, the newest first
    timeline:home:USER        ids of the posts that were copied to the user, likewise
    timeline:followers:USER   names
    timeline:follows:USER     names
    timeline:popular          names of the authors whose posts are no longer copied
    timeline:post:ID          an item with the author and the text
"""

import argparse
import datetime
import sys

import memlink

MAX_AGE = datetime.timedelta(days=30)
POSTS = memlink.Format(0, {"at": "t"}, order="-at", max=800, max_age=MAX_AGE)
NAMES = memlink.Format(32, sorted=True)
PAGE_ROWS = 20
MAX_FOLLOWS = 999  # With the home list, these are as many as one merge takes.


class TimelineError(Exception):
    """The user asked for something that cannot be done."""


class Timelines:
    """Keeps no state of its own. An author with over `max_fan_out` followers becomes popular."""

    def __init__(self, client: memlink.Client, max_fan_out: int = 1000) -> None:
        self.client, self.max_fan_out = client, max_fan_out
        if client.config_get("kv_mode")["kv_mode"] != "durable":
            raise TimelineError("start the server with -e kv_mode=durable, or it would lose texts")
        client.add("timeline:last-id", 0)
        self.popular = memlink.List(client, "timeline:popular", NAMES)

    def follow(self, user: str, author: str) -> None:
        if self._names("follows", user).count() >= MAX_FOLLOWS:
            raise TimelineError(f"a user can follow at most {MAX_FOLLOWS} authors")
        self._names("follows", user).put(author)
        self._names("followers", author).put(user)
        # The backfill. It leaves out a post that is being copied to the user just now.
        self._posts("home", user).insert_many(self._posts("posts", author).range(count=PAGE_ROWS))

    def post(self, author: str, text: str) -> int:
        number = self.client.incr("timeline:last-id")
        if number is None:
            raise TimelineError("the item timeline:last-id is gone")
        self.client.set(f"timeline:post:{number}", f"{author}: {text}",
                        int(MAX_AGE.total_seconds()))
        own, followers = self._posts("posts", author), self._names("followers", author)
        own.insert(number, {"at": "now"})
        if followers.count() > self.max_fan_out:
            self.popular.put(author)
            return number
        # Every copy has the same time, so that a merge knows the copies for one post.
        mask = POSTS.mask(own.find(number).fields)
        with self.client.pipeline() as batch:
            for follower in followers.entries():
                batch.put(b"timeline:home:" + follower.value, number, mask, create=POSTS)
        return number

    def home(self, user: str, cursor: str = "0") -> tuple[list[str], str]:
        """A page of posts, and the cursor of the next page, which is "0" at the end."""
        follows = {entry.value for entry in self._names("follows", user).entries()}
        keys = [b"timeline:posts:" + entry.value for entry in self.popular.entries()
                if entry.value in follows]
        page = self.client.merge([f"timeline:home:{user}", *keys], count=PAGE_ROWS, cursor=cursor,
                                 unique=True)
        items = [b"timeline:post:" + row.value for _, row in page.rows]
        texts = self.client.get_many(items)
        return [texts[item].decode() for item in items if item in texts], page.cursor

    def _posts(self, kind: str, user: str) -> memlink.List:
        return memlink.List(self.client, f"timeline:{kind}:{user}", POSTS)

    def _names(self, kind: str, user: str) -> memlink.List:
        return memlink.List(self.client, f"timeline:{kind}:{user}", NAMES)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--server", default="127.0.0.1:11211")
    actions = parser.add_subparsers(dest="action", required=True)
    for name, about, arguments in [("follow", "follow an author", ["user", "author"]),
                                   ("post", "write a post", ["author", "text"]),
                                   ("home", "show a page of a timeline", ["user", "--cursor"])]:
        action = actions.add_parser(name, help=about)
        for argument in arguments:
            action.add_argument(argument)
    return parser.parse_args()


def run(timelines: Timelines, given: argparse.Namespace) -> None:
    match given.action:
        case "follow":
            timelines.follow(given.user, given.author)
        case "post":
            print(timelines.post(given.author, given.text))
        case "home":
            posts, cursor = timelines.home(given.user, given.cursor or "0")
            for post in posts:
                # A user's control characters must not reach the terminal.
                print(post if post.isprintable() else ascii(post))
            if cursor != "0":
                print(f"more: --cursor {cursor}")


def main() -> None:
    given = parse_arguments()
    try:
        with memlink.Client(given.server) as client:
            run(Timelines(client), given)
    except (TimelineError, memlink.Error) as error:
        sys.exit(f"timeline: {error}")


if __name__ == "__main__":
    main()
