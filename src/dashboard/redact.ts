import type { DashboardOptions } from "./options.js";

const MASK = "••••••";
const MAX_LENGTH = 20_000;
/** Found anywhere in a key. */
const SECRET_PART =
  /passw(or)?d|passphrase|secret|token|credential|authorization|cookie|signature|(api|private|access|signing|encryption)key|cardnumber|creditcard|connectionstring|databaseurl|sessionid/;
/** Too short for that: "pin" is in "shipping". */
const SECRET_WORD = /(^|[^a-z])(auth|pass|pwd|pin|otp|jwt|ssn|cvv|cvc|iban|dsn)($|[^a-z])/;

const fold = (key: string): string => key.toLowerCase().replace(/[\s_.-]/g, "");

function looksSecret(key: string): boolean {
  return (
    SECRET_PART.test(fold(key)) ||
    SECRET_WORD.test(key.replace(/(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])/g, " ").toLowerCase())
  );
}

/** Makes the function that turns a payload into text of bounded length, with its secrets masked. */
export function payloadPrinter(redact: DashboardOptions["redact"] = []): (value: unknown) => string {
  const listed = new Set(typeof redact === "function" ? [] : redact.map(fold));
  const mask = (key: string, value: unknown): unknown => (listed.has(fold(key)) || looksSecret(key) ? MASK : value);
  return (value) => {
    try {
      const text = JSON.stringify(typeof redact === "function" ? redact(value) : value, mask, 2) ?? "undefined";
      return text.length > MAX_LENGTH
        ? `${text.slice(0, MAX_LENGTH)}\n… ${text.length - MAX_LENGTH} more characters`
        : text;
    } catch {
      // The error could quote the payload, and one odd value must not take the page down.
      return "Hidden: `redact` threw, or the value cannot be printed.";
    }
  };
}
