// A client that uses only the .proto files. Run: node client.js HOST:PORT
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";

const definitions = loader.loadSync(["beamwright/v1/synthesis_service.proto", "beamwright/v1/array_service.proto"], {
  includeDirs: [fileURLToPath(new URL("../../proto", import.meta.url))],
  keepCase: true,
  enums: String,
});
const { SynthesisService, ArrayService } = grpc.loadPackageDefinition(definitions).beamwright.v1;
const [synthesis, arrays] = [SynthesisService, ArrayService].map(
  (Service) => new Service(process.argv[2], grpc.credentials.createInsecure()),
);
const metadata = new grpc.Metadata();
if (process.env.BEAMWRIGHT_TOKEN) metadata.set("authorization", `Bearer ${process.env.BEAMWRIGHT_TOKEN}`);
const call = (name, request) => promisify(arrays[name]).call(arrays, request, metadata);

const [{ array, elements }] = (await call("ListArrays", {})).arrays;
const spec = { array, thinning: { active: Math.round(0.75 * elements) }, search: { time_limit_s: 1 } };
let design;
for await (const event of synthesis.Synthesize({ spec }, metadata)) design = event.design;
await call("Apply", { design });
const { state } = await call("Steer", { beam: { theta_deg: 20 } });
console.log(JSON.stringify({ outcome: state.outcome, metrics: state.metrics }));
