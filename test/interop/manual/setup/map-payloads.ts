export default () => ({ packages: ['protobuf-compiler'] });
