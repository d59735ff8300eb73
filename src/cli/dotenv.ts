import { withoutInvisible } from "../protocol/secrets.ts";

export type Variables = Record<string, string>;

/** One assignment in the dotenv syntax that wrangler reads. A quoted value may span lines. */
const ASSIGNMENT =
  /^(?:export[^\S\n]+)?([\w.-]+)(?:[^\S\n]*=|:[^\S\n])[^\S\n]*(?:(['"`])((?:\\\2|(?!\2)[\s\S])*)\2|([^#\n]*))[^\S\n]*(#.*)?(?:\n|$)/;
const RELAY_SETTING = /^(OPENAI_(API_KEY|BASE_URL)|RELAY_(API|ADMIN)_KEY)$/;

/** `echo NAME=… >> file` joins its line to the last one if the file has no final newline. */
const JOINED_TO_VALUE = /(?<![?&;\w])\w*?([A-Z][A-Z\d_]*_(?:KEY|SECRET|TOKEN|URL|PASSWORD|DEBUG))=[^=]/;
const JOINED_TO_KEY = /^sk-.*(\w)=[^=]/;
const JOINED_TO_COMMENT = /[^\s#A-Z_"'`(]((?:OPENAI|RELAY)_[A-Z_]+)=\S/;
/** A line that was meant to set something: a shell's own syntax, a line in quotes, or a key with no name. */
const MEANT_TO_SET = /^(?!\/\/|;|REM\b).*[A-Z\d]_[A-Z\d_]+["'”]?\s*[=:＝]|^["']?sk-|^(OPENAI|RELAY)_\w+\s+\S/;

/** Returns a key or URL of the relay's without invisible marks, or throws. The message never quotes it. */
export function checkSetting(name: string, typed: string, place: string): string {
  const value = withoutInvisible(typed).trim();
  const refuse = (cause: string): Error => new Error(`${name} ${place} ${cause}`);
  if (/[“”‘’„]|^["'`]|["'`][;,]?$/.test(value))
    throw refuse("has a curly or stray quotation mark. Write the value with no quotes.");
  if (/[^\t\x20-\x7e]/.test(value) && name.endsWith("_KEY"))
    throw refuse("has a character that no key has, such as … or a line break. Paste the whole key again.");
  if (name.startsWith("OPENAI_") && /\s|;$|^<.*>$/.test(value))
    throw refuse("has a space, a semicolon or angle brackets. Write the value alone.");
  return value;
}

/** Reads a dotenv file as wrangler does, but refuses the slips that wrangler would misread without a word. */
export function parseDotenv(text: string, path: string): Variables {
  const whole = text.replace(/\r\n?/g, "\n");
  const variables = new Map<string, string>();
  for (let rest = whole; ; ) {
    rest = rest.replace(/^[\s\u200b-\u200f\u2060]+/, "");
    if (!rest) return Object.fromEntries(variables);
    const line = whole.slice(0, -rest.length).split("\n").length;
    const match = ASSIGNMENT.exec(rest);
    const [other = ""] = rest.split("\n", 1);
    rest = rest.slice((match?.[0] ?? other).length);
    const [, name, quote, quoted, bare = "", comment = other.startsWith("#") ? other : ""] = match ?? [];

    const joined =
      JOINED_TO_VALUE.exec(bare)?.[1] ??
      JOINED_TO_COMMENT.exec(comment)?.[1] ??
      (name === "OPENAI_API_KEY" ? JOINED_TO_KEY.exec(bare)?.[1] : undefined);
    if (joined) {
      // The capitals before a name may be the end of a secret, so only a name that is known is shown.
      const shown = /(OPENAI|RELAY)_[A-Z_]+$/.exec(joined)?.[0] ?? "the second name";
      throw new Error(
        `Line ${line} of ${path} has two lines joined, as \`>>\` leaves a file that had no final newline. Put a line break before ${shown}. If it is all one value, put it in quotes.`,
      );
    }
    if (name === undefined) {
      if (!comment && MEANT_TO_SET.test(other))
        throw new Error(`Line ${line} of ${path} is not NAME=value. Write it as in OPENAI_API_KEY=your-key.`);
      continue;
    }
    const value = quote === '"' ? quoted?.replaceAll("\\n", "\n").replaceAll("\\r", "\r") : quoted;
    const typed = value ?? bare.trim();
    const place = `on line ${line} of ${path}`;
    variables.set(name, RELAY_SETTING.test(name) ? checkSetting(name, typed, place) : typed);
  }
}

/** Fills in `$NAME`, `${NAME}`, `${NAME:-default}` and `${NAME:+other}`, as wrangler does in `.env` files. */
export function expandReferences(variables: Variables): Variables {
  const expanded = new Map<string, string>();
  const reference = /(?<!\\)\$(?:\{([^{}]+?)(?::?([-+])([^{}]*))?\}|([A-Za-z_]\w*))/g;
  for (const [name, value] of Object.entries(variables)) {
    const fill = (_: string, braced?: string, operator?: string, other = "", bare = ""): string => {
      const known = expanded.get(braced ?? bare);
      return operator === "+" ? (known ? other : "") : known || other;
    };
    // Innermost first, so that a default may be a reference itself. Each pass uses up a pair of braces.
    let text = value.replace(reference, fill);
    for (let depth = value.split("${").length; depth > 2; depth--) text = text.replace(reference, fill);
    expanded.set(name, text.replaceAll("\\$", "$"));
  }
  return Object.fromEntries(expanded);
}
