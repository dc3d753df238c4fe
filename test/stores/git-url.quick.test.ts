import { expect, it } from "vitest";
import { parseRemote } from "../../core/stores/git/remote.ts";

it.each([
  ["git+https://example.com/org/repo.git#gh-pages", "https://example.com/org/repo.git", "gh-pages", ""],
  [
    "git+ssh://git@example.com:2222/repo.git#site/v1:a/b c/",
    "ssh://git@example.com:2222/repo.git",
    "site/v1",
    "a/b c/",
  ],
  ["git+file:///srv/my repo.git#main:/tuf", "file:///srv/my%20repo.git", "main", "tuf/"],
  ["git+http://127.0.0.1:8000/repo#main:", "http://127.0.0.1:8000/repo", "main", ""],
])("reads %s", (store, url, branch, folder) => {
  expect(parseRemote(store)).toMatchObject({ url, branch, folder });
});

it.each([
  ["git+https://example.com/repo.git", /names no branch/],
  ["git+https://example.com/repo.git#--force", /does not allow as a branch/],
  ["git+https://example.com/repo.git#a..b", /does not allow as a branch/],
  ["git+https://example.com/repo.git#*", /does not allow as a branch/],
  ["git+https://example.com/repo.git#main:../up", /does not allow as a folder/],
  ["git+https://example.com/repo.git#main:.git", /does not allow as a folder/],
  ["git+https://hunter2@example.com/repo.git#main", /no credentials/],
  ["git+https://example.com/repo.git?token=hunter2#main", /no credentials/],
  ["git+http://example.com/repo.git#main", /loopback only/],
  ["git+ssh://git@example.com:org/repo.git#main", /is not a URL/],
  ["git+file://relative/repo.git#main", /absolute path/],
  ["git+ext::true#main", /must start with/],
])("refuses %s", (store, reason) => {
  expect(() => parseRemote(store)).toThrow(reason);
  expect(() => parseRemote(store)).not.toThrow(/hunter2/);
});
