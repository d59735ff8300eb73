import { isCutShort } from "../config/phone.ts";
import { invalidValue } from "../protocol/check.ts";
import { RelayError } from "../protocol/errors.ts";
import type { CallState } from "./state/state.ts";

const NUMBER = /^\+[1-9]\d{3,14}$/;
const SIP_ADDRESS = /^sips?:[\x21-\x7e]{1,250}$/i;

/** The ending of a call that goes on elsewhere. Its message leaves the target out, because that is logged. */
export class Transfer extends RelayError {
  /** A number in E.164, or a SIP address. */
  readonly target: string;

  constructor(target: unknown) {
    super("transferred", "The operator has transferred this call.");
    const text = typeof target === "string" ? target.trim() : "";
    const number = text.replace(/^tel:/i, "").replace(/[\s().-]/g, "");
    if (!NUMBER.test(number) && !SIP_ADDRESS.test(text))
      throw invalidValue(
        "target",
        'expected a number with its country code, such as "+12025550100", or a sip: address',
      );
    this.target = NUMBER.test(number) ? number : text;
  }
}

/** Where a call that has ended with `error` goes on. A limit that cuts the goodbye short does not undo a transfer. */
export function transferOf({ ending }: CallState, error: RelayError | undefined): string | undefined {
  return ending?.error instanceof Transfer && isCutShort(error?.code) ? ending.error.target : undefined;
}
