// A bucket on a real S3 server, in which each job is a user of its own, under the policy that was generated for it.
import { DeleteObjectCommand, PutBucketPolicyCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { secretOf, startS3 } from "../support/s3.ts";
import { bucketPlace, duringTest } from "../support/stores.ts";
import type { World } from "./world.ts";

export async function perJobPlace() {
  const place = await bucketPlace(duringTest(await startS3({ sidecar: true })));
  const { server, bucket: Bucket } = place;

  /** Gives the world each job's keys, in place of the administrator's. The server has bucket policies only. */
  async function admit({ trust, secrets }: World, named = (secret: string) => secret) {
    const jobs = Object.keys(trust.tree("pipelines/s3")).map((file) => file.replace(/\.json$/, ""));
    server.addUsers(...jobs);
    const Statement = [
      { Effect: "Allow", Principal: "*", Action: ["s3:GetObject"], Resource: [`arn:aws:s3:::${Bucket}/*`] },
      ...jobs.flatMap((job) =>
        JSON.parse(trust.read(`pipelines/s3/${job}.json`)).Statement.map((one) => ({ ...one, Principal: job })),
      ),
    ];
    const Policy = JSON.stringify({ Version: "2012-10-17", Statement });
    await server.client.send(new PutBucketPolicyCommand({ Bucket, Policy }));
    for (const name of ["access_key_id", "secret_access_key"]) delete secrets[`tufseal_s3_${name}`];
    for (const job of jobs) {
      secrets[named(`tufseal_s3_access_key_id-${job}`)] = job;
      secrets[named(`tufseal_s3_secret_access_key-${job}`)] = secretOf(job);
    }
    return jobs;
  }

  /** Of these folders, those in which the server lets a job put a file, and those in which it lets it delete one. */
  async function allowed(job: string, folders: string[]) {
    const client = server.clientOf(job);
    const where = async (command) => {
      const tries = folders.map((folder) =>
        client.send(command({ Bucket, Key: `tuf/${folder}/trial` })).then(
          () => [folder],
          (error) => (error.name === "AccessDenied" ? [] : Promise.reject(error)),
        ),
      );
      return (await Promise.all(tries)).flat();
    };
    return {
      put: await where((object) => new PutObjectCommand({ ...object, Body: "trial" })),
      delete: await where((object) => new DeleteObjectCommand(object)),
    };
  }

  return { ...place, admit, allowed, clientOf: server.clientOf };
}
