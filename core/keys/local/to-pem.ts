export function toPem(label: string, base64: string, headers = ""): string {
  return `-----BEGIN ${label}-----\n${headers}${base64.replace(/.{1,64}/g, "$&\n")}-----END ${label}-----\n`;
}
