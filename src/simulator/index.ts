/** `line-signer/simulator`: a stand-in for LINE. It shares no code with the signer, so that it can check it. */
export type { SentMessage } from "./platform.js";
export { type Simulator, type SimulatorOptions, startSimulator } from "./simulator.js";
