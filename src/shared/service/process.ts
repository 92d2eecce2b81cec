export { keepInspectorClosed as prepareProcess } from "../command/inspector.js";
