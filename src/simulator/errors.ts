/** The error that LINE would answer a request with. */
export class LineError extends Error {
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

/** The shape of most errors from LINE's token endpoints. */
export function oauthError(error: string, description: string): LineError {
  return new LineError(400, { error, error_description: description });
}

/** The shape of all its other errors. */
export function messageError(status: number, message: string): LineError {
  return new LineError(status, { message });
}

export function invalidProperty(name: string): LineError {
  return messageError(400, `The property, '${name}', in the request body is invalid`);
}

/** A mistake in setting the simulator up, or what LINE's console would not accept. */
export class SetupError extends Error {
  override readonly name = "SetupError";
}
