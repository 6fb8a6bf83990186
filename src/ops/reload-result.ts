export type ReloadResult =
  /** `needsRestart` lists the changed keys that a reload cannot apply. */
  | { readonly ok: true; readonly message: string; readonly needsRestart: readonly string[] }
  | { readonly ok: false; readonly message: string };
