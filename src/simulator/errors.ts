/** A request that LINE would refuse, with LINE's status and body. */
export class Refusal extends Error {
  readonly status: number;
  readonly body: object;
  readonly headers: Record<string, string>;

  constructor(status: number, body: object, headers: Record<string, string> = {}) {
    super(`refused with ${status}`);
    this.status = status;
    this.body = body;
    this.headers = headers;
  }
}

/** The first of LINE's two error shapes. */
export function oauthRefusal(error: string, description: string): Refusal {
  return new Refusal(400, { error, error_description: description });
}

/** The second. */
export function messageRefusal(status: number, message: string): Refusal {
  return new Refusal(status, { message });
}

/** A mistake in setting the simulator up, or what LINE's console would not accept. */
export class SetupError extends Error {
  override readonly name = "SetupError";
}
