/** Sizes are in pixels, because `rem` would follow whatever the page has made of its root font. */
export const STYLES: string = `
:host { display: block; }
:host([hidden]), [hidden] { display: none !important; }
:host([inline]) { height: 480px; }
:host([theme="light" i]) { color-scheme: light; }
:host([theme="dark" i]) { color-scheme: dark; }
:host([theme="auto" i]) { color-scheme: light dark; }
* { box-sizing: border-box; margin: 0; }

.frame {
  all: initial; color-scheme: inherit; visibility: inherit;
  --accent: var(--relay-accent, light-dark(#0a7264, #52d3bd));
  --on-accent: var(--relay-on-accent, light-dark(#fff, #06211d));
  --back: var(--relay-background, light-dark(#fff, #171c1e));
  --text: var(--relay-text, light-dark(#17211f, #e7eceb));
  --radius: var(--relay-radius, 20px);
  --soft: color-mix(in srgb, var(--text) 72%, var(--back));
  --line: color-mix(in srgb, var(--text) 14%, var(--back));
  --well: color-mix(in srgb, var(--text) 6%, var(--back));
  --wash: color-mix(in srgb, var(--accent) 12%, var(--back));
  --shadow: 0 2px 6px #0000001a, 0 12px 36px #00000029;
  position: fixed; z-index: var(--relay-z-index, 1000);
  inset: auto 16px max(16px, env(safe-area-inset-bottom)) auto;
  color: var(--text); font: 15px/1.45 var(--relay-font, system-ui, sans-serif);
}
.panel {
  display: flex; flex-direction: column; overflow: hidden auto;
  width: min(380px, 100vw - 32px); height: min(580px, 100dvh - 32px);
  border: 1px solid var(--line); border-radius: var(--radius);
  background: var(--back); box-shadow: var(--shadow);
}
:host([inline]) .frame { position: static; display: block; height: 100%; }
:host([inline]) .panel { width: 100%; height: 100%; box-shadow: none; }

svg { flex: none; width: 20px; height: 20px; fill: none; stroke: currentColor; stroke-width: 2; stroke-linecap: round; stroke-linejoin: round; }
button, input { min-width: 0; min-height: 44px; border: 1px solid var(--line); border-radius: calc(var(--radius) * 1.4); color: inherit; font: inherit; }
button { display: flex; align-items: center; justify-content: center; gap: 8px; padding: 0 18px; background: var(--back); font-weight: 600; cursor: pointer; }
button:hover { filter: brightness(.95); }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; }
.primary { border-color: transparent; background: var(--accent); color: var(--on-accent); }
.round { flex: none; width: 44px; padding: 0; border-color: transparent; background: none; color: var(--soft); }
.round:hover { background: var(--well); }
.launcher { min-height: 52px; max-width: calc(100vw - 32px); padding: 0 22px 0 18px; box-shadow: var(--shadow); }

.head { display: flex; align-items: center; gap: 14px; padding: 12px 8px 12px 16px; border-bottom: 1px solid var(--line); }
.titles { flex: 1; min-width: 0; line-height: 1.3; overflow-wrap: anywhere; }
.status { color: var(--soft); font-size: 13px; }
.orb { display: grid; flex: none; place-items: center; width: 40px; height: 40px; border-radius: 50%; background: var(--wash); color: var(--accent); }
.on-call :is(.orb, .launcher) {
  background: var(--accent); color: var(--on-accent);
  box-shadow: 0 0 0 calc(3px + var(--level, 0) * 6px) color-mix(in srgb, var(--accent) 25%, transparent);
  transition: box-shadow .1s;
}

.log { display: flex; flex: 1 1 0; flex-direction: column; gap: 8px; min-height: 64px; padding: 16px; overflow-y: auto; overscroll-behavior: contain; outline-offset: -3px; scrollbar-width: thin; }
.log:empty::before { content: "Start a call, or type a message."; margin: auto; color: var(--soft); text-align: center; }
.on-call .log:empty::before { content: "What you both say will appear here."; }
.message { position: relative; align-self: start; max-width: 86%; padding: 8px 13px; border-radius: calc(var(--radius) * .8); background: var(--well); overflow-wrap: anywhere; white-space: pre-wrap; }
.assistant { border-end-start-radius: calc(var(--radius) * .2); }
.user { align-self: end; border-end-end-radius: calc(var(--radius) * .2); background: var(--accent); color: var(--on-accent); }
.unseen { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%); }

.problem, .approval { margin: 0 12px 8px; padding: 10px 12px; border-radius: calc(var(--radius) * .6); }
.problem { background: light-dark(#fdf3da, #352b14); color: light-dark(#6b4600, #f0c674); font-size: 14px; }
.sound { margin: 0 auto 8px; }
.approval { display: grid; grid-template-columns: 1fr 1fr; gap: 8px; background: var(--wash); }
.approval p { grid-column: 1 / -1; max-height: 110px; overflow-y: auto; overflow-wrap: anywhere; font-weight: 600; }

.dock { display: grid; gap: 8px; padding: 4px 12px 12px; }
form { position: relative; display: flex; }
/* Below 16px, iOS zooms in on a focused field. */
input { flex: 1; width: 0; padding: 0 48px 0 16px; background: var(--well); font-size: 16px; }
input:focus-visible { outline-offset: -1px; }
::placeholder { color: var(--soft); opacity: 1; }
form button { position: absolute; right: 0; }
input:not(:placeholder-shown) + button { color: var(--accent); }
.actions { display: flex; gap: 8px; }
.actions button { flex: 1; }
.mute[aria-pressed="true"] { border-color: var(--text); background: var(--text); color: var(--back); }
.on-call .call { background: #c5342a; color: #fff; }
.muted-icon, .end-icon, [aria-pressed="true"] .microphone-icon, .on-call .call .call-icon { display: none; }
[aria-pressed="true"] .muted-icon, .on-call .end-icon { display: block; }

@media (max-width: 480px) {
  .frame { inset: auto 8px max(8px, env(safe-area-inset-bottom)) auto; }
  .panel { width: calc(100vw - 16px); height: min(640px, 100dvh - 16px); }
  .launcher { margin: 8px; }
}
@media (prefers-reduced-motion: reduce) { .orb, .launcher { --level: 0; } }
@media (forced-colors: active) { .message { border: 1px solid; } }
@media print { :host(:not([inline])) { display: none; } }
`;
