/** The longest block of quiet. A longer one would take a slow uplink's time just as the user starts to speak. */
const LONGEST_MS = 400;

/** By then, turn detection has said whether a sound was speech. */
const AFTER_SOUND_MS = 400;

/** A sound is this many times the room's own noise, within bounds that no silence passes and all speech does. */
const SOUND = { overNoise: 3, least: 0.003, most: 0.02 };

/** The room's noise follows a quieter block at once, and a louder one by this factor a second. */
const NOISE_RISE = 1.5;

/**
 * - `waiting`: the provider waits for speech to start, so quiet may be held.
 * - `hearing`: it waits for speech to end, so quiet may not.
 * - `clocked`: it speaks by the clock of what it hears, so nothing may.
 */
export type Listener = "waiting" | "hearing" | "clocked";

/**
 * The relay's cost is for each message, so the microphone's blocks are joined where the provider cannot act on them:
 * while nobody speaks, and in twos in the middle of speech. The first sound is sent at once, with all that was held
 * before it, and so is the quiet that may end a turn.
 */
export class QuietBlocks {
  readonly #send: (samples: Float32Array) => void;
  #held: Float32Array[] = [];
  #heldMs = 0;
  #quietMs = 0;
  #noise = 0;

  constructor(send: (samples: Float32Array) => void) {
    this.#send = send;
  }

  /** `peak` is the block's loudest sample. */
  add(samples: Float32Array, { ms, peak }: { ms: number; peak: number }, listener: Listener): void {
    const level = Math.min(SOUND.most, Math.max(SOUND.least, this.#noise * SOUND.overNoise));
    const lowest = SOUND.least / SOUND.overNoise;
    // In a loud room the noise is a sound too, and yet it may be what ends the turn.
    const isMidSpeech = this.#quietMs === 0 && peak > Math.max(level, this.#noise * SOUND.overNoise);
    this.#noise = Math.min(peak, Math.max(lowest, this.#noise) * NOISE_RISE ** (ms / 1000));
    this.#quietMs = peak > level ? 0 : this.#quietMs + ms;
    this.#held.push(samples);
    this.#heldMs += ms;
    const mayWait = {
      waiting: this.#quietMs > AFTER_SOUND_MS && this.#heldMs + ms / 2 < LONGEST_MS,
      hearing: isMidSpeech && this.#held.length === 1,
      clocked: false,
    };
    if (!mayWait[listener]) this.flush();
  }

  flush(): void {
    const blocks = this.#held.splice(0);
    const joined = new Float32Array(blocks.reduce((length, block) => length + block.length, 0));
    let at = 0;
    for (const block of blocks) {
      joined.set(block, at);
      at += block.length;
    }
    this.#heldMs = 0;
    if (joined.length > 0) this.#send(joined);
  }
}
