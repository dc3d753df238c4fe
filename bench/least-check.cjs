// The least that a check costs in Node: two requests and one signature, with no settings, cache or other rule.
const { verify } = require("node:crypto");
const { readFileSync, writeSync } = require("node:fs");
const { Agent, get } = require("node:http");

const { store, trust } = JSON.parse(readFileSync(0, "utf8")).source;
const { keys, roles } = JSON.parse(trust.root).signed;
const agent = new Agent({ keepAlive: true });

function read(name, then) {
  get(`${store}/metadata/${name}`, { agent }, (reply) => {
    const chunks = [];
    reply.on("data", (chunk) => chunks.push(chunk)).on("end", () => then(Buffer.concat(chunks)));
  });
}

read("2.root.json", () => {
  read("timestamp.json", (bytes) => {
    const { signed, signatures } = JSON.parse(bytes);
    const key = keys[roles.timestamp.keyids[0]].keyval.public;
    const valid = verify("sha256", Buffer.from(JSON.stringify(signed)), key, Buffer.from(signatures[0].sig, "hex"));
    writeSync(1, String(signed.version));
    process.exit(valid ? 0 : 1);
  });
});
