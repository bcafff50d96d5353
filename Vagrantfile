# TESTBED_BOX and TESTBED_BOX_URL choose another Debian 12 box, or a copy outside Vagrant's registry.
memory = Integer(ENV.fetch("TESTBED_MEMORY", 4096))
cpus = Integer(ENV.fetch("TESTBED_CPUS", 2))

Vagrant.configure("2") do |config|
  config.vm.box = ENV.fetch("TESTBED_BOX", "bento/debian-12")
  config.vm.box_url = ENV["TESTBED_BOX_URL"] if ENV["TESTBED_BOX_URL"]
  config.vm.hostname = "testbed"

  config.vm.provider "virtualbox" do |vm|
    vm.memory = memory
    vm.cpus = cpus
  end

  config.vm.provider "libvirt" do |vm, override|
    override.vm.box = ENV.fetch("TESTBED_BOX", "cloud-image/debian-12")
    override.vm.synced_folder ".", "/vagrant", type: "rsync", rsync__exclude: [".venv/", "/results/"]
    vm.memory = memory
    vm.cpus = cpus
  end

  config.vm.provision "shell", privileged: false, inline: "bash /vagrant/scripts/provision"
end
