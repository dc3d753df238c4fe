import fc from "fast-check";
import { expect, test } from "vitest";
import { formatDuration, parseDuration } from "../../core/duration.ts";
import { formatTime } from "../../core/metadata/documents.ts";
import { isTime } from "../../core/metadata/shape.ts";
import { mistyped, parsedOrRefused, sampling } from "../support/fuzz.ts";

test.each([
  ["0s", 0],
  ["90m", 5400],
  ["012h", 43_200],
  ["2w", 1_209_600],
  ["1y", 31_536_000],
  ["999999999y", 1001 * 31_536_000],
])("%s is %i seconds", (text, seconds) => expect(parseDuration(text)).toBe(seconds));

test.each(["", "7", "d", "-1d", "1.5h", "1e3s", "1D", "1 d", "1d\n", "1h30m", "٣d"])("%j is refused", (text) => {
  expect(() => parseDuration(text)).toThrow("as in 7d");
});

test("fuzz: any text is refused, or is a span that can be written again, and added to or taken from today", () => {
  const valid = fc.tuple(fc.nat(999_999_999), fc.constantFrom(..."ywdhms")).map((parts) => parts.join(""));
  const spans = fc
    .sample(mistyped(valid, [..."09-+.e dy\n٣"]), sampling(3000))
    .flatMap((text) => parsedOrRefused(() => parseDuration(text)).value ?? []);
  const isUsable = (seconds) =>
    parseDuration(formatDuration(seconds)) === seconds &&
    [1000, -1000].every((sign) => isTime(formatTime(new Date(Date.now() + sign * seconds))));
  expect(spans.filter((seconds) => !isUsable(seconds))).toEqual([]);
  expect(spans.length).toBeGreaterThan(500);
});
