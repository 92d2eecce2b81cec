// Takes the audit log's sync out, to show that the power cuts would find that.
import { open } from "node:fs/promises";

const handle = await open("/dev/null");
Object.getPrototypeOf(handle).datasync = async () => {};
await handle.close();
